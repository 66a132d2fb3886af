"""Planning turns checked jobs into batches that are ready to be compiled and searched. Nothing here searches.

A job passes through the files once, in this order:

1. windows.py cuts a stream of jobs into windows, for `solve_each`. Each window is then planned as a call of its own.
2. routing.py replaces `auto` by the method that suits the problem.
3. encoder.py puts the problem in the device form that its method needs, with a start and a lower bound. Before that,
   presolve.py rewrites a problem that has capacities or huge penalties.
4. plan.py groups the jobs that can share their programs into batches, and gives each batch its stages. It asks
   placement.py which processor runs the batch, and limits.py how many iterations its runs get.
5. shape.py decides how many of a stage's runs go into one call of its program. The engine asks it before compiling.
"""
