"""The continuous-time Markov chain of any model on any graph.

`calls` checks a user's call and labels its result. `events` is the general engine, which serves
every model and graph. `lanes` and `lists` are accelerators of `simulate`, and may decline a job.
"""
