package bolt

import "syscall"

// mapWhole reads the file in order as it is mapped. bbolt turns the kernel's read-ahead
// off, so after a reboot it would wait for the disk at every page.
const mapWhole = syscall.MAP_POPULATE
