rule evolve:
    """Carry the network through one segment of time."""
    input:
        pipeline.inputs,
    output:
        touch(pipeline.stamp("evolve")),
    log:
        pipeline.log("evolve"),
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
