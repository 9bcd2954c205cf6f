; DATA
segment	.data
; ALIGN
align	4
; LABEL circle
circle:
; SADDR _L1
	dd	_L1
; TEXT
segment	.text
; ALIGN
align	4
; LABEL _L1
_L1:
; ENTER 0
	push	ebp
	mov	ebp, esp
	sub	esp, 0
; DOUBLE 4.0
; RODATA
segment	.rodata
; ALIGN
align	4
; LABEL _L3_cdk_emitter_internal
_L3_cdk_emitter_internal:
; SDOUBLE 4.0
	dq	4.0
segment	.text
; ADDR _L3_cdk_emitter_internal
	push	dword $_L3_cdk_emitter_internal
; LDDOUBLE
	pop	eax
	push	dword [eax+4]
	push	dword [eax]
; DOUBLE 1.0
; RODATA
segment	.rodata
; ALIGN
align	4
; LABEL _L4_cdk_emitter_internal
_L4_cdk_emitter_internal:
; SDOUBLE 1.0
	dq	1.0
segment	.text
; ADDR _L4_cdk_emitter_internal
	push	dword $_L4_cdk_emitter_internal
; LDDOUBLE
	pop	eax
	push	dword [eax+4]
	push	dword [eax]
; LOCAL 8
	lea	eax, [ebp+8]
	push	eax
; LDDOUBLE
	pop	eax
	push	dword [eax+4]
	push	dword [eax]
; LOCAL 8
	lea	eax, [ebp+8]
	push	eax
; LDDOUBLE
	pop	eax
	push	dword [eax+4]
	push	dword [eax]
; DMUL
	fld	qword [esp]
	add	esp, byte 8
	fld	qword [esp]
	fmulp	st1
	fstp	qword [esp]
; DADD
	fld	qword [esp]
	add	esp, byte 8
	fld	qword [esp]
	faddp	st1
	fstp	qword [esp]
; DDIV
	fld	qword [esp]
	add	esp, byte 8
	fld	qword [esp]
	fdivrp	st1
	fstp	qword [esp]
; STFVAL64
	fld	qword [esp]
	add	esp, byte 8
; JMP _L2
	jmp	dword _L2
; LABEL _L2
_L2:
; LEAVE
	leave
; RET
	ret
; DATA
segment	.data
; ALIGN
align	4
; LABEL cubic
cubic:
; SADDR _L5
	dd	_L5
; TEXT
segment	.text
; ALIGN
align	4
; LABEL _L5
_L5:
; ENTER 0
	push	ebp
	mov	ebp, esp
	sub	esp, 0
; LOCAL 8
	lea	eax, [ebp+8]
	push	eax
; LDDOUBLE
	pop	eax
	push	dword [eax+4]
	push	dword [eax]
; LOCAL 8
	lea	eax, [ebp+8]
	push	eax
; LDDOUBLE
	pop	eax
	push	dword [eax+4]
	push	dword [eax]
; DMUL
	fld	qword [esp]
	add	esp, byte 8
	fld	qword [esp]
	fmulp	st1
	fstp	qword [esp]
; LOCAL 8
	lea	eax, [ebp+8]
	push	eax
; LDDOUBLE
	pop	eax
	push	dword [eax+4]
	push	dword [eax]
; DMUL
	fld	qword [esp]
	add	esp, byte 8
	fld	qword [esp]
	fmulp	st1
	fstp	qword [esp]
; LOCAL 8
	lea	eax, [ebp+8]
	push	eax
; LDDOUBLE
	pop	eax
	push	dword [eax+4]
	push	dword [eax]
; DSUB
	fld	qword [esp]
	add	esp, byte 8
	fld	qword [esp]
	fsubrp	st1
	fstp	qword [esp]
; DOUBLE 2.0
; RODATA
segment	.rodata
; ALIGN
align	4
; LABEL _L7_cdk_emitter_internal
_L7_cdk_emitter_internal:
; SDOUBLE 2.0
	dq	2.0
segment	.text
; ADDR _L7_cdk_emitter_internal
	push	dword $_L7_cdk_emitter_internal
; LDDOUBLE
	pop	eax
	push	dword [eax+4]
	push	dword [eax]
; DADD
	fld	qword [esp]
	add	esp, byte 8
	fld	qword [esp]
	faddp	st1
	fstp	qword [esp]
; STFVAL64
	fld	qword [esp]
	add	esp, byte 8
; JMP _L6
	jmp	dword _L6
; LABEL _L6
_L6:
; LEAVE
	leave
; RET
	ret
; DATA
segment	.data
; ALIGN
align	4
; LABEL integrate
integrate:
; SADDR _L8
	dd	_L8
; TEXT
segment	.text
; ALIGN
align	4
; LABEL _L8
_L8:
; ENTER 20
	push	ebp
	mov	ebp, esp
	sub	esp, 20
; DOUBLE 0.0
; RODATA
segment	.rodata
; ALIGN
align	4
; LABEL _L10_cdk_emitter_internal
_L10_cdk_emitter_internal:
; SDOUBLE 0.0
	dq	0.0
segment	.text
; ADDR _L10_cdk_emitter_internal
	push	dword $_L10_cdk_emitter_internal
; LDDOUBLE
	pop	eax
	push	dword [eax+4]
	push	dword [eax]
; LOCAL -8
	lea	eax, [ebp+-8]
	push	eax
; DSTORE
	pop	ecx
	pop	eax
	mov	[ecx], eax
	pop	eax
	mov	[ecx+4], eax
; DOUBLE 1.0
; RODATA
segment	.rodata
; ALIGN
align	4
; LABEL _L11_cdk_emitter_internal
_L11_cdk_emitter_internal:
; SDOUBLE 1.0
	dq	1.0
segment	.text
; ADDR _L11_cdk_emitter_internal
	push	dword $_L11_cdk_emitter_internal
; LDDOUBLE
	pop	eax
	push	dword [eax+4]
	push	dword [eax]
; LOCAL 12
	lea	eax, [ebp+12]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; I2D
	fild	dword [esp]
	sub	esp, byte 4
	fstp	qword [esp]
; DDIV
	fld	qword [esp]
	add	esp, byte 8
	fld	qword [esp]
	fdivrp	st1
	fstp	qword [esp]
; LOCAL -16
	lea	eax, [ebp+-16]
	push	eax
; DSTORE
	pop	ecx
	pop	eax
	mov	[ecx], eax
	pop	eax
	mov	[ecx+4], eax
; INT 0
	push	dword 0
; DUP32
	push	dword [esp]
; LOCAL -20
	lea	eax, [ebp+-20]
	push	eax
; STINT
	pop	ecx
	pop	eax
	mov	[ecx], eax
; TRASH 4
	add	esp, 4
; LABEL _L12
_L12:
; LOCAL -20
	lea	eax, [ebp+-20]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; LOCAL 12
	lea	eax, [ebp+12]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; LT
	pop	eax
	xor	ecx, ecx
	cmp	[esp], eax
	setl	cl
	mov	[esp], ecx
; JZ _L13
	pop	eax
	cmp	eax, byte 0
	je	near _L13
; LOCAL -8
	lea	eax, [ebp+-8]
	push	eax
; LDDOUBLE
	pop	eax
	push	dword [eax+4]
	push	dword [eax]
; LOCAL -20
	lea	eax, [ebp+-20]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; I2D
	fild	dword [esp]
	sub	esp, byte 4
	fstp	qword [esp]
; DOUBLE 0.5
; RODATA
segment	.rodata
; ALIGN
align	4
; LABEL _L14_cdk_emitter_internal
_L14_cdk_emitter_internal:
; SDOUBLE 0.5
	dq	0.5
segment	.text
; ADDR _L14_cdk_emitter_internal
	push	dword $_L14_cdk_emitter_internal
; LDDOUBLE
	pop	eax
	push	dword [eax+4]
	push	dword [eax]
; DADD
	fld	qword [esp]
	add	esp, byte 8
	fld	qword [esp]
	faddp	st1
	fstp	qword [esp]
; LOCAL -16
	lea	eax, [ebp+-16]
	push	eax
; LDDOUBLE
	pop	eax
	push	dword [eax+4]
	push	dword [eax]
; DMUL
	fld	qword [esp]
	add	esp, byte 8
	fld	qword [esp]
	fmulp	st1
	fstp	qword [esp]
; LOCAL 8
	lea	eax, [ebp+8]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; BRANCH
	pop	eax
	call	eax
; TRASH 8
	add	esp, 8
; LDFVAL64
	sub	esp, byte 8
	fstp	qword [esp]
; DADD
	fld	qword [esp]
	add	esp, byte 8
	fld	qword [esp]
	faddp	st1
	fstp	qword [esp]
; LOCAL -8
	lea	eax, [ebp+-8]
	push	eax
; DSTORE
	pop	ecx
	pop	eax
	mov	[ecx], eax
	pop	eax
	mov	[ecx+4], eax
; LOCAL -20
	lea	eax, [ebp+-20]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; INT 1
	push	dword 1
; ADD
	pop	eax
	add	dword [esp], eax
; DUP32
	push	dword [esp]
; LOCAL -20
	lea	eax, [ebp+-20]
	push	eax
; STINT
	pop	ecx
	pop	eax
	mov	[ecx], eax
; TRASH 4
	add	esp, 4
; JMP _L12
	jmp	dword _L12
; LABEL _L13
_L13:
; LOCAL -8
	lea	eax, [ebp+-8]
	push	eax
; LDDOUBLE
	pop	eax
	push	dword [eax+4]
	push	dword [eax]
; LOCAL -16
	lea	eax, [ebp+-16]
	push	eax
; LDDOUBLE
	pop	eax
	push	dword [eax+4]
	push	dword [eax]
; DMUL
	fld	qword [esp]
	add	esp, byte 8
	fld	qword [esp]
	fmulp	st1
	fstp	qword [esp]
; STFVAL64
	fld	qword [esp]
	add	esp, byte 8
; JMP _L9
	jmp	dword _L9
; LABEL _L9
_L9:
; LEAVE
	leave
; RET
	ret
; TEXT
segment	.text
; ALIGN
align	4
; GLOBAL _main, :function
global	_main:function
; LABEL _main
_main:
; ENTER 4
	push	ebp
	mov	ebp, esp
	sub	esp, 4
; INT 1
	push	dword 1
; CALL argv
	call	argv
; TRASH 4
	add	esp, 4
; LDFVAL32
	push	eax
; CALL atoi
	call	atoi
; TRASH 4
	add	esp, 4
; LDFVAL32
	push	eax
; DUP32
	push	dword [esp]
; LOCAL -4
	lea	eax, [ebp+-4]
	push	eax
; STINT
	pop	ecx
	pop	eax
	mov	[ecx], eax
; TRASH 4
	add	esp, 4
; LOCAL -4
	lea	eax, [ebp+-4]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; ADDR circle
	push	dword $circle
; LDINT
	pop	eax
	push	dword [eax]
; ADDR integrate
	push	dword $integrate
; LDINT
	pop	eax
	push	dword [eax]
; BRANCH
	pop	eax
	call	eax
; TRASH 8
	add	esp, 8
; LDFVAL64
	sub	esp, byte 8
	fstp	qword [esp]
; DOUBLE 100000.0
; RODATA
segment	.rodata
; ALIGN
align	4
; LABEL _L16_cdk_emitter_internal
_L16_cdk_emitter_internal:
; SDOUBLE 100000.0
	dq	100000.0
segment	.text
; ADDR _L16_cdk_emitter_internal
	push	dword $_L16_cdk_emitter_internal
; LDDOUBLE
	pop	eax
	push	dword [eax+4]
	push	dword [eax]
; DMUL
	fld	qword [esp]
	add	esp, byte 8
	fld	qword [esp]
	fmulp	st1
	fstp	qword [esp]
; D2I
	fld	qword [esp]
	add	esp, byte 4
	fistp	dword [esp]
; CALL printi
	call	printi
; TRASH 4
	add	esp, 4
; CALL println
	call	println
; LOCAL -4
	lea	eax, [ebp+-4]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; ADDR cubic
	push	dword $cubic
; LDINT
	pop	eax
	push	dword [eax]
; ADDR integrate
	push	dword $integrate
; LDINT
	pop	eax
	push	dword [eax]
; BRANCH
	pop	eax
	call	eax
; TRASH 8
	add	esp, 8
; LDFVAL64
	sub	esp, byte 8
	fstp	qword [esp]
; DOUBLE 100000.0
; RODATA
segment	.rodata
; ALIGN
align	4
; LABEL _L17_cdk_emitter_internal
_L17_cdk_emitter_internal:
; SDOUBLE 100000.0
	dq	100000.0
segment	.text
; ADDR _L17_cdk_emitter_internal
	push	dword $_L17_cdk_emitter_internal
; LDDOUBLE
	pop	eax
	push	dword [eax+4]
	push	dword [eax]
; DMUL
	fld	qword [esp]
	add	esp, byte 8
	fld	qword [esp]
	fmulp	st1
	fstp	qword [esp]
; D2I
	fld	qword [esp]
	add	esp, byte 4
	fistp	dword [esp]
; CALL printi
	call	printi
; TRASH 4
	add	esp, 4
; CALL println
	call	println
; INT 0
	push	dword 0
; STFVAL32
	pop	eax
; JMP _L15
	jmp	dword _L15
; LABEL _L15
_L15:
; LEAVE
	leave
; RET
	ret
; EXTERN argv
extern	argv
; EXTERN atoi
extern	atoi
; EXTERN printi
extern	printi
; EXTERN println
extern	println
