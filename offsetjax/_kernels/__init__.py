"""The K x K mathematics, a file for each idea.

User k has the channel estimate h_k, row k of H conjugated, and a Gaussian error of covariance C_k,
which is v_k I if it is white. Beam j is a unit direction u_j with a power p_j. The words are:

    gram         G = H H^H
    gains        H U: the amplitude of beam j at user k, on the estimate
    leak         u_j^H C_k u_j: the variance that the error adds to that gain
    disturbance  interference plus noise
    constraint   f_k = signal / target - disturbance, which is negative in an outage
    offset       the r_k in mean_k >= r_k sigma_k, for the mean and standard deviation of f_k
    slack        mean_k - r_k sigma_k
    score        Q^-1 of a probability, where Q is the Gaussian tail
    loading      the powers for fixed directions
    multipliers  nu_k, the Lagrange multipliers of the constraints: the dual uplink's powers
    prices       the multipliers of the limits on antennas
    bystander    an inactive user, kept in the arrays with values that affect nobody
    wanted       the realizations of a batch for which a result is needed
    sound        accurate enough, after rounding, for the status `OK`

Unless a file says otherwise, the batch is the last axis and complex arrays are `Split`, so that
XLA vectorises across realizations. A vector is `(K, batch)` and a matrix `(K, K, batch)`. Each
user's channel has unit norm, and powers are in a unit near one.
"""
