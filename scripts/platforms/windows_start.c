/* The few parts of Visual Studio's start-up code that a Rust library or program is linked to. */
#include <windows.h>

/* The linker asks for this whenever floating point is used. */
int _fltused;

/* Thread-local storage. The linker sorts sections by name, so these enclose Rust's own. */
__attribute__((section(".tls"))) char first_local = 0;
__attribute__((section(".tls$ZZZ"))) char last_local = 0;
__attribute__((section(".CRT$XLA"))) const PIMAGE_TLS_CALLBACK before_callbacks = 0;
__attribute__((section(".CRT$XLZ"))) const PIMAGE_TLS_CALLBACK after_callbacks = 0;
ULONG _tls_index;
const IMAGE_TLS_DIRECTORY _tls_used = {
    (ULONG_PTR)&first_local,
    (ULONG_PTR)&last_local,
    (ULONG_PTR)&_tls_index,
    (ULONG_PTR)(&before_callbacks + 1),
};

/* Where a library starts. */
int _DllMainCRTStartup(void *module, unsigned reason, void *reserved) { return TRUE; }

/* A panic is a C++ exception, which names the table of `type_info` but never calls through it. */
__asm__(".data\n.globl \"??_7type_info@@6B@\"\n\"??_7type_info@@6B@\": .quad 0\n");

/* The probe of a large stack frame is MinGW's. */
__asm__(".text\n.globl __chkstk\n__chkstk: jmp ___chkstk_ms\n");
