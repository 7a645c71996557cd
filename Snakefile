# Snakemake looks for profiles/default beside the file that it starts from.
include: "workflow/Snakefile"


# An included file cannot set it.
workflow.default_target = "all"
