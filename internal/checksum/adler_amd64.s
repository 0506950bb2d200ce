#include "textflag.h"

// Each byte's distance from the end of its vector: 32 down to 1.
DATA weights<>+0(SB)/8, $0x191a1b1c1d1e1f20
DATA weights<>+8(SB)/8, $0x1112131415161718
DATA weights<>+16(SB)/8, $0x090a0b0c0d0e0f10
DATA weights<>+24(SB)/8, $0x0102030405060708
GLOBL weights<>(SB), RODATA|NOPTR, $32

// TOTAL adds up the eight 32-bit lanes of y, whose lower half is x.
#define TOTAL(y, x, to) \
	VEXTRACTI128 $1, y, X7; \
	VPADDD       X7, x, x;  \
	VPHADDD      x, x, x;   \
	VPHADDD      x, x, x;   \
	VMOVD        x, to

// func sumVectors(p []byte) (plain, weighted uint32)
TEXT ·sumVectors(SB), NOSPLIT, $0-32
	MOVQ p_base+0(FP), SI
	MOVQ p_len+8(FP), CX

	VPXOR    Y0, Y0, Y0         // the plain sum so far
	VPXOR    Y1, Y1, Y1         // the sums weighted within each vector
	VPXOR    Y2, Y2, Y2         // each vector's sum times the number of vectors after it
	VPXOR    Y3, Y3, Y3         // zeros
	VMOVDQU  weights<>(SB), Y4
	VPCMPEQW Y5, Y5, Y5
	VPSRLW   $15, Y5, Y5        // 16-bit ones

vector:
	VMOVDQU    (SI), Y6
	VPADDD     Y0, Y2, Y2
	VPSADBW    Y3, Y6, Y7
	VPADDD     Y7, Y0, Y0
	VPMADDUBSW Y4, Y6, Y6
	VPMADDWD   Y5, Y6, Y6
	VPADDD     Y6, Y1, Y1
	ADDQ       $32, SI
	SUBQ       $32, CX
	JNZ        vector

	VPSLLD $5, Y2, Y2 // a vector is 32 bytes of distance
	VPADDD Y2, Y1, Y1
	TOTAL(Y0, X0, AX)
	TOTAL(Y1, X1, BX)
	VZEROUPPER
	MOVL AX, plain+24(FP)
	MOVL BX, weighted+28(FP)
	RET
