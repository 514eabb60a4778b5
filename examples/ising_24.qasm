// Two Trotter steps of length 0.2 for an Ising chain of 24 spins, starting with all of them up:
// H = -(sum of Z Z over neighbours) - 0.75 (sum of X). Its terms are in ising_24.txt.
OPENQASM 3.0;
include "stdgates.inc";

gate zz(theta) a, b {
  cx a, b;
  rz(theta) b;
  cx a, b;
}

qubit[24] q;

// A range is first:step:last, so the two zz lines of a step cover the even and the odd pairs.
rx(-0.3) q;
zz(-0.4) q[0:2:22], q[1:2:23];
zz(-0.4) q[1:2:21], q[2:2:22];

rx(-0.3) q;
zz(-0.4) q[0:2:22], q[1:2:23];
zz(-0.4) q[1:2:21], q[2:2:22];
