rule study:
    """Run an experiment that compares runs, or looks inside them."""
    input:
        pipeline.inputs,
    output:
        touch(pipeline.stamp("study")),
    log:
        pipeline.log("study"),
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
