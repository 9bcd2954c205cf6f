; DATA
segment	.data
; ALIGN
align	4
; LABEL safe
safe:
; SADDR _L1
	dd	_L1
; TEXT
segment	.text
; ALIGN
align	4
; LABEL _L1
_L1:
; ENTER 4
	push	ebp
	mov	ebp, esp
	sub	esp, 4
; INT 0
	push	dword 0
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
; LABEL _L3
_L3:
; LOCAL -4
	lea	eax, [ebp+-4]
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
; JZ _L4
	pop	eax
	cmp	eax, byte 0
	je	near _L4
; LOCAL 8
	lea	eax, [ebp+8]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; LOCAL -4
	lea	eax, [ebp+-4]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; INT 4
	push	dword 4
; MUL
	pop	eax
	imul	dword eax, [esp]
	mov	[esp], eax
; ADD
	pop	eax
	add	dword [esp], eax
; LDINT
	pop	eax
	push	dword [eax]
; LOCAL 16
	lea	eax, [ebp+16]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; EQ
	pop	eax
	xor	ecx, ecx
	cmp	[esp], eax
	sete	cl
	mov	[esp], ecx
; DUP32
	push	dword [esp]
; JNZ _L6
	pop	eax
	cmp	eax, byte 0
	jne	near _L6
; LOCAL 8
	lea	eax, [ebp+8]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; LOCAL -4
	lea	eax, [ebp+-4]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; INT 4
	push	dword 4
; MUL
	pop	eax
	imul	dword eax, [esp]
	mov	[esp], eax
; ADD
	pop	eax
	add	dword [esp], eax
; LDINT
	pop	eax
	push	dword [eax]
; LOCAL 16
	lea	eax, [ebp+16]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; SUB
	pop	eax
	sub	dword [esp], eax
; LOCAL 12
	lea	eax, [ebp+12]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; LOCAL -4
	lea	eax, [ebp+-4]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; SUB
	pop	eax
	sub	dword [esp], eax
; EQ
	pop	eax
	xor	ecx, ecx
	cmp	[esp], eax
	sete	cl
	mov	[esp], ecx
; DUP32
	push	dword [esp]
; JNZ _L7
	pop	eax
	cmp	eax, byte 0
	jne	near _L7
; LOCAL 16
	lea	eax, [ebp+16]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; LOCAL 8
	lea	eax, [ebp+8]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; LOCAL -4
	lea	eax, [ebp+-4]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; INT 4
	push	dword 4
; MUL
	pop	eax
	imul	dword eax, [esp]
	mov	[esp], eax
; ADD
	pop	eax
	add	dword [esp], eax
; LDINT
	pop	eax
	push	dword [eax]
; SUB
	pop	eax
	sub	dword [esp], eax
; LOCAL 12
	lea	eax, [ebp+12]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; LOCAL -4
	lea	eax, [ebp+-4]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; SUB
	pop	eax
	sub	dword [esp], eax
; EQ
	pop	eax
	xor	ecx, ecx
	cmp	[esp], eax
	sete	cl
	mov	[esp], ecx
; OR
	pop	eax
	or	dword [esp], eax
; LABEL _L7
_L7:
; OR
	pop	eax
	or	dword [esp], eax
; LABEL _L6
_L6:
; JZ _L5
	pop	eax
	cmp	eax, byte 0
	je	near _L5
; INT 0
	push	dword 0
; STFVAL32
	pop	eax
; JMP _L2
	jmp	dword _L2
; LABEL _L5
_L5:
; LOCAL -4
	lea	eax, [ebp+-4]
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
; LOCAL -4
	lea	eax, [ebp+-4]
	push	eax
; STINT
	pop	ecx
	pop	eax
	mov	[ecx], eax
; TRASH 4
	add	esp, 4
; JMP _L3
	jmp	dword _L3
; LABEL _L4
_L4:
; INT 1
	push	dword 1
; STFVAL32
	pop	eax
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
; LABEL place
place:
; SADDR _L8
	dd	_L8
; TEXT
segment	.text
; ALIGN
align	4
; LABEL _L8
_L8:
; ENTER 4
	push	ebp
	mov	ebp, esp
	sub	esp, 4
; LOCAL 16
	lea	eax, [ebp+16]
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
; EQ
	pop	eax
	xor	ecx, ecx
	cmp	[esp], eax
	sete	cl
	mov	[esp], ecx
; JZ _L10
	pop	eax
	cmp	eax, byte 0
	je	near _L10
; LOCAL 20
	lea	eax, [ebp+20]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; INT 0
	push	dword 0
; INT 4
	push	dword 4
; MUL
	pop	eax
	imul	dword eax, [esp]
	mov	[esp], eax
; ADD
	pop	eax
	add	dword [esp], eax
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
; LOCAL 20
	lea	eax, [ebp+20]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; INT 0
	push	dword 0
; INT 4
	push	dword 4
; MUL
	pop	eax
	imul	dword eax, [esp]
	mov	[esp], eax
; ADD
	pop	eax
	add	dword [esp], eax
; STINT
	pop	ecx
	pop	eax
	mov	[ecx], eax
; TRASH 4
	add	esp, 4
; INT 0
	push	dword 0
; STFVAL32
	pop	eax
; JMP _L9
	jmp	dword _L9
; LABEL _L10
_L10:
; INT 0
	push	dword 0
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
; LABEL _L11
_L11:
; LOCAL -4
	lea	eax, [ebp+-4]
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
; JZ _L12
	pop	eax
	cmp	eax, byte 0
	je	near _L12
; LOCAL -4
	lea	eax, [ebp+-4]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; LOCAL 16
	lea	eax, [ebp+16]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; LOCAL 8
	lea	eax, [ebp+8]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; ADDR safe
	push	dword $safe
; LDINT
	pop	eax
	push	dword [eax]
; BRANCH
	pop	eax
	call	eax
; TRASH 12
	add	esp, 12
; LDFVAL32
	push	eax
; JZ _L13
	pop	eax
	cmp	eax, byte 0
	je	near _L13
; LOCAL -4
	lea	eax, [ebp+-4]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; DUP32
	push	dword [esp]
; LOCAL 8
	lea	eax, [ebp+8]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; LOCAL 16
	lea	eax, [ebp+16]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; INT 4
	push	dword 4
; MUL
	pop	eax
	imul	dword eax, [esp]
	mov	[esp], eax
; ADD
	pop	eax
	add	dword [esp], eax
; STINT
	pop	ecx
	pop	eax
	mov	[ecx], eax
; TRASH 4
	add	esp, 4
; LOCAL 20
	lea	eax, [ebp+20]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; LOCAL 16
	lea	eax, [ebp+16]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; INT 1
	push	dword 1
; ADD
	pop	eax
	add	dword [esp], eax
; LOCAL 12
	lea	eax, [ebp+12]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; LOCAL 8
	lea	eax, [ebp+8]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; ADDR place
	push	dword $place
; LDINT
	pop	eax
	push	dword [eax]
; BRANCH
	pop	eax
	call	eax
; TRASH 16
	add	esp, 16
; LABEL _L13
_L13:
; LOCAL -4
	lea	eax, [ebp+-4]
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
; LOCAL -4
	lea	eax, [ebp+-4]
	push	eax
; STINT
	pop	ecx
	pop	eax
	mov	[ecx], eax
; TRASH 4
	add	esp, 4
; JMP _L11
	jmp	dword _L11
; LABEL _L12
_L12:
; INT 0
	push	dword 0
; STFVAL32
	pop	eax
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
; ENTER 12
	push	ebp
	mov	ebp, esp
	sub	esp, 12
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
; INT 4
	push	dword 4
; MUL
	pop	eax
	imul	dword eax, [esp]
	mov	[esp], eax
; ALLOC
	pop	eax
	sub	esp, eax
; SP
	push	esp
; DUP32
	push	dword [esp]
; LOCAL -8
	lea	eax, [ebp+-8]
	push	eax
; STINT
	pop	ecx
	pop	eax
	mov	[ecx], eax
; TRASH 4
	add	esp, 4
; INT 0
	push	dword 0
; DUP32
	push	dword [esp]
; LOCAL -12
	lea	eax, [ebp+-12]
	push	eax
; STINT
	pop	ecx
	pop	eax
	mov	[ecx], eax
; TRASH 4
	add	esp, 4
; LOCAL -12
	lea	eax, [ebp+-12]
	push	eax
; INT 0
	push	dword 0
; LOCAL -4
	lea	eax, [ebp+-4]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; LOCAL -8
	lea	eax, [ebp+-8]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
; ADDR place
	push	dword $place
; LDINT
	pop	eax
	push	dword [eax]
; BRANCH
	pop	eax
	call	eax
; TRASH 16
	add	esp, 16
; LOCAL -12
	lea	eax, [ebp+-12]
	push	eax
; LDINT
	pop	eax
	push	dword [eax]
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
; JMP _L14
	jmp	dword _L14
; LABEL _L14
_L14:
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
