; EXTRN
extern $_printi
segment .data
$d:
dq 2.5
dq 3
db 'text', 0
db 0x41
segment .text
global $_main:function
$_main:
push ebp
mov ebp, esp
sub esp, 4
push dword 1
pop eax
mov [ebp+-4], eax
push dword 20
push dword $d
pop eax
add dword [eax], 2
push dword [ebp+-4]
pop eax
pop ecx
push eax
mov eax, ecx
push eax
push dword [esp+4]
push dword [esp+4]
pop eax
pop ecx
cmp ecx, eax
jg near $_i1
pop eax
sub dword [esp], eax
$_i1:
call $_printi
pop eax
leave
ret
