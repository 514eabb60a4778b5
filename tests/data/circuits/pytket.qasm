OPENQASM 2.0;
include "hqslib1.inc";

gate v vq0 {
u3(0.5*pi,1.5*pi,0.5*pi) vq0;
}
gate yyphase (param0) yyphaseq0,yyphaseq1 {
u3(0.0*pi,1.5*pi,0.0*pi) yyphaseq0;
cx yyphaseq1,yyphaseq0;
u3((param0/pi)*pi,0.0*pi,0.0*pi) yyphaseq1;
cx yyphaseq1,yyphaseq0;
u3(0.0*pi,1.5*pi,1.0*pi) yyphaseq0;
}
gate ecr ecrq0,ecrq1 {
u3(1.0*pi,1.5*pi,1.0*pi) ecrq0;
u3(3.5*pi,1.5*pi,0.5*pi) ecrq1;
cx ecrq0,ecrq1;
}
gate cs csq0,csq1 {
u3(0.0*pi,1.5*pi,0.75*pi) csq0;
cx csq0,csq1;
u3(0.0*pi,1.5*pi,0.25*pi) csq1;
cx csq0,csq1;
u3(0.0*pi,1.5*pi,0.75*pi) csq1;
}
gate csdg csdgq0,csdgq1 {
u3(0.0*pi,1.5*pi,0.25*pi) csdgq0;
cx csdgq0,csdgq1;
u3(0.0*pi,1.5*pi,0.75*pi) csdgq1;
cx csdgq0,csdgq1;
u3(0.0*pi,1.5*pi,0.25*pi) csdgq1;
}
qreg q[3];
h q[0];
ry(0.3*pi) q[1];
rx(0.2*pi) q[2];
rz(0.1*pi) q[0];
sx q[1];
v q[0];
RZZ(0.2*pi) q[0],q[1];
rxx(0.2*pi) q[2],q[1];
yyphase(0.1*pi) q[0],q[2];
u3(0.2*pi,-0.4*pi,0.8*pi) q[0];
Rxxyyzz(0.1*pi,0.2*pi,0.3*pi) q[0],q[1];
U1q(0.1*pi,0.2*pi) q[0];
ZZ q[2],q[1];
ecr q[0],q[1];
cswap q[0],q[1],q[2];
crz(0.1*pi) q[0],q[1];
cu3(0.1*pi,0.2*pi,0.3*pi) q[0],q[2];
cs q[0],q[1];
csdg q[2],q[1];
csx q[1],q[0];
cu1(0.3*pi) q[0],q[1];
