usage:
  mandatory-flags:
    desc: >-
      Install the nivp package beside Snakemake. For conda, first create the environments from
      envs/cpu.yaml and envs/cuda.yaml.
  software-stack-deployment:
    conda: true
  report: true
