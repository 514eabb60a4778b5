OPENQASM 3.0;
h $0;
#pragma braket verbatim
box{
rx(0.4) $1;
cz $0, $1;
ry(0.3) $2;
}
#pragma braket result expectation z($0)