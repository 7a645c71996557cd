from snakemake.utils import min_version

from nivp.pipeline.rules import pipeline_of

min_version("9.27")

# Reads and checks the config. The rules' inputs and outputs are stamps: see nivp/pipeline/task.py.
pipeline = pipeline_of(workflow, config)


wildcard_constraints:
    run="[A-Za-z0-9_-]+",
    fingerprint="[0-9a-f]+",


onstart:
    pipeline.start()
