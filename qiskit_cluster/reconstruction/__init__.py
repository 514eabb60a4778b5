"""From tallies to values, error bars and the next round's shots. It sees arrays, not circuits.

A value is ``sum over terms t of c[t] contract(T_1[s_1(t)], ..., T_F[s_F(t)], bonds)``, where
``T_f[s]`` is the tensor of fragment f for its string s. So it is linear in each ``T_f``, and its
derivative ``E_f`` by that tensor is the fragment's *environment*.

==============  ==========================================================================
``tomography``  The rows of a fragment, and the layout of their data.
``sample``      ``T_f`` from a tally, and the variance of ``<E_f, T_f>``.
``network``     The contraction and, by one backward pass, every ``E_f``.
``estimate``    The variance of a value, to second order.
``forecasting`` The same as a function of the shots in each row.
``allocation``  The shots that minimise it.
==============  ==========================================================================
"""
