"""What planning makes and the engine fills in: jobs that share their programs, and what the host knows of their runs.

A lane is one run of one job. A `Batch` (batch.py) has these parts, in the order in which a run meets them:

1. device_forms.py holds the jobs' instances, and converts assignments and costs back to the user's terms.
2. stage.py holds the lanes' states for one program. A batch has one stage, or two if its method has an opening.
   steps.py converts a stage's steps to the iterations that the user counts.
3. history.py collects each run's new bests.
4. alternatives.py collects each job's best distinct assignments, if the user wants to keep several.
"""
