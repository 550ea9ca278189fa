// Preloaded, this makes UDP segmentation offload behave as it does on some kernels.
// With -DIGNORE the option is accepted and ignored, as gVisor does. Without it every write on a
// socket that has the option fails, as it does on a route with IPsec.
#include <errno.h>
#include <netinet/in.h>
#include <netinet/udp.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

#ifdef IGNORE
int setsockopt(int socket, int level, int name, const void *value, socklen_t length) {
  if (level == IPPROTO_UDP && (name == UDP_SEGMENT || name == UDP_GRO)) return 0;
  return syscall(SYS_setsockopt, socket, level, name, value, length);
}
#else
static int is_segmenting(int descriptor) {
  int segment = 0, saved = errno;
  socklen_t length = sizeof segment;
  getsockopt(descriptor, IPPROTO_UDP, UDP_SEGMENT, &segment, &length);
  errno = segment > 0 ? EIO : saved;
  return segment > 0;
}

ssize_t write(int descriptor, const void *bytes, size_t count) {
  return is_segmenting(descriptor) ? -1 : syscall(SYS_write, descriptor, bytes, count);
}

ssize_t sendto(int socket, const void *bytes, size_t count, int flags, const struct sockaddr *to,
               socklen_t length) {
  return is_segmenting(socket) ? -1 : syscall(SYS_sendto, socket, bytes, count, flags, to, length);
}
#endif
