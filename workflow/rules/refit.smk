rule refit:
    """Restart: fit a network to its own prediction, between two segments."""
    input:
        pipeline.inputs,
    output:
        touch(pipeline.stamp("refit")),
    log:
        pipeline.log("refit"),
    group:
        pipeline.group
    threads: pipeline.threads
    resources:
        mem_mb=pipeline.mem_mb,
        runtime=pipeline.runtime,
        gpu=pipeline.gpu,
        nodes=1,
    message:
        "{params.title}"
    conda:
        pipeline.environment
    params:
        python=pipeline.python,
        title=pipeline.title,
    shell:
        pipeline.gpu_command
