"""The parts of ``reconstruct``: from measured projections to a system, jobs and checks."""
