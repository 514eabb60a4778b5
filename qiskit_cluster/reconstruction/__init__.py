"""Turn tallies into values and their variances. This package sees arrays, and never circuits.

A value is ``sum over terms t of c[t] contract(T_1[s_1(t)], ..., T_F[s_F(t)], bonds)``, where
``s_f(t)`` is the *string* that term t leaves on fragment f, and ``T_f[s]`` is the fragment's tensor
for that string. The value is linear in each ``T_f``, and its derivative ``E_f`` by that tensor is
the fragment's *environment*.

=================  =========================================================================
``model``          A cut circuit as a tensor network.
``network``        The contraction of a network and, by one backward pass, every ``E_f``.
``draws``          The random settings of the sampled cuts.
``tomography``     The rows of a fragment, and the layout of their data.
``calibration``    Readout errors, and how to undo them.
``sample``         ``T_f`` from a tally.
``rounds``         The tallies of all fragments in one round, and what they are to estimate.
``contraction``    A round's values and environments.
``environments``   The variance of ``<E_f, T_f>`` within each row.
``unseen``         The allowance for outcomes that have not come up.
``estimate``       Values, and their variances to second order.
``outcomes``       ``T_f`` for each outcome of a fragment, in place of each string.
``distribution``   Probabilities, marginals and samples from the tensors of outcomes.
``string_errors``  The standard errors of a distribution's probabilities.
=================  =========================================================================
"""
