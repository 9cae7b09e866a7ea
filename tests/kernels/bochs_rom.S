/* The whole firmware of an emulated PC: it turns on 64 bits and AVX-512, and then makes one call at each
   stop of the debugger. A request comes from the disk, and lies at MAILBOX: the number of its sectors, the
   function, its argument, and room for a whole and a real result. */
#define HERE(label) (0xf0000 + label - start)
        .code16
start:  cli
        movl $0x2003, 0x1000            /* page tables: the first gigabyte, as it is */
        movl $0x3003, 0x2000
        mov $0x3000, %di
        mov $0x83, %eax
1:      mov %eax, (%di)
        add $0x200000, %eax
        add $8, %di
        cmp $0x4000, %di
        jb 1b
        mov $0x1000, %eax
        mov %eax, %cr3
        mov $0x40620, %eax              /* PAE, OSFXSR, OSXMMEXCPT, OSXSAVE */
        mov %eax, %cr4
        mov $0xc0000080, %ecx           /* long mode */
        rdmsr
        or $0x100, %eax
        wrmsr
        lgdtl %cs:(table - start)
        mov $0x80000023, %eax
        mov %eax, %cr0
        ljmpl $8, $HERE(long_mode)

        .code64
long_mode:
        mov $MAILBOX, %esp
        xor %ecx, %ecx
        xor %edx, %edx
        mov $0xe7, %eax                 /* the registers of x87, SSE, AVX and AVX-512 */
        xsetbv
serve:  xchg %bx, %bx                   /* stops in the debugger */
        mov $MAILBOX, %edi
        xor %ebx, %ebx
sector: mov $0x1f2, %dx                 /* ATA: one sector, whose number is in %ebx */
        mov $1, %al
        out %al, %dx
        lea 0xffffffffe0000000(%rbx), %eax
        mov $4, %ecx
2:      inc %dx
        out %al, %dx
        shr $8, %eax
        loop 2b
        inc %dx
        mov $0x20, %al
        out %al, %dx
3:      in %dx, %al
        and $0x88, %al
        cmp $8, %al
        jne 3b
        mov $0x1f0, %dx
        mov $256, %ecx
        rep insw
        inc %ebx
        cmp MAILBOX, %rbx
        jb sector
        mov MAILBOX + 16, %rdi
        call *MAILBOX + 8
        mov %rax, MAILBOX + 24
        vmovsd %xmm0, MAILBOX + 32
        jmp serve

        .align 8
code:   .quad 0, 0x00209b0000000000
table:  .word 15
        .long HERE(code)

        .code16
        .org 0xfff0
        ljmp $0xf000, $0
        .org 0x10000
