/* Where a program starts. Rust reads its arguments from the system, and not from those of `main`. */
#include <windows.h>

int run_main(int count, char **arguments) __asm__("main");

void mainCRTStartup(void) { ExitProcess(run_main(0, NULL)); }
