// A plug-in device of type GPU, for tests. The variable STAND_IN_GPUS says how many there are.
//
// Its addresses point into pages that cannot be read, so the host crashes if it touches a tensor
// that is on the device. The bytes lie a fixed distance away. Streams do their work at once.
// The structs follow version 0.0.1 of TensorFlow's StreamExecutor interface.
#define _GNU_SOURCE
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "stand_in.h"

#define CAPACITY (16ULL << 30)
#define PAGE 4096ULL
#define HEADER   \
  size_t size;   \
  void *extension

typedef struct { HEADER; void *address; uint64_t length, payload; } Memory;
typedef struct { HEADER; int32_t ordinal; void *handle; const char *hardware, *vendor, *bus; } Device;
typedef struct { HEADER; void *numa_node, *bandwidth, *gflops; } DeviceFunctions;
typedef struct { HEADER; void *nanoseconds; } TimerFunctions;
typedef struct { HEADER; const char *name, *type; unsigned char unified, uses_bfc, grows; } Platform;
typedef struct { HEADER; int32_t ordinal; Device *device; } DeviceRequest;
typedef struct { HEADER; void *table; } TableRequest;

typedef struct {
  HEADER;
  void *allocate, *deallocate, *host_allocate, *host_free, *unified_allocate, *unified_free;
  void *allocator_stats, *memory_usage;
  void *create_stream, *destroy_stream, *order_streams, *stream_status;
  void *create_event, *destroy_event, *event_status, *record_event, *wait_for_event;
  void *create_timer, *destroy_timer, *start_timer, *stop_timer;
  void *to_host, *to_device, *within_device, *to_host_now, *to_device_now, *within_device_now;
  void *block_for_event, *block_until_done, *synchronize;
  void *zero, *set_bytes, *set_words, *host_callback;
} StreamExecutor;

typedef struct {
  HEADER;
  void *count, *create_device, *destroy_device, *create_functions, *destroy_functions;
  void *create_executor, *destroy_executor, *create_timer_functions, *destroy_timer_functions;
} PlatformFunctions;

typedef struct {
  HEADER;
  int32_t major, minor, patch;
  Platform *platform;
  PlatformFunctions *functions;
  void *destroy_platform, *destroy_functions;
} Registration;

static char *unreadable;
static atomic_ullong allocated;

// Copies of at least a page: the number to the host, and the number to the device.
static atomic_long large_copies[2];

long large_copies_to_host(void) { return large_copies[0]; }
long large_copies_to_device(void) { return large_copies[1]; }

void *reachable(const void *address) {
  char *byte = (char *)address;
  return byte >= unreadable && byte < unreadable + CAPACITY ? byte + CAPACITY : byte;
}

// These stand for every function that has nothing to do, whatever its parameters are.
static void nothing(void) {}
static int64_t zero(void) { return 0; }

// TensorFlow's own allocator takes large blocks and keeps them, so nothing is ever given back.
static void allocate(Device *device, uint64_t length, int64_t space, Memory *memory) {
  uint64_t start = atomic_fetch_add(&allocated, (length + PAGE - 1) & -PAGE);
  *memory = (Memory){.size = sizeof(Memory), .length = length};
  memory->address = start + length <= CAPACITY ? unreadable + start : NULL;
}

static void *host_allocate(Device *device, uint64_t length) {
  return aligned_alloc(PAGE, (length + PAGE - 1) & -PAGE);
}

static void host_free(Device *device, void *address) { free(address); }

static unsigned char memory_usage(Device *device, int64_t *free_bytes, int64_t *total) {
  *free_bytes = *total = 4LL << 30;
  return 1;
}

static void create_handle(Device *device, void **handle) { *handle = malloc(1); }
static void destroy_handle(Device *device, void *handle) { free(handle); }

static int event_status(void) {
  enum { COMPLETE = 3 };
  return COMPLETE;
}

static void to_host_now(Device *device, void *to, Memory *from, uint64_t length) {
  large_copies[0] += length >= PAGE;
  memcpy(to, reachable(from->address), length);
}

static void to_device_now(Device *device, Memory *to, void *from, uint64_t length) {
  large_copies[1] += length >= PAGE;
  memcpy(reachable(to->address), from, length);
}

static void within_device_now(Device *device, Memory *to, Memory *from, uint64_t length) {
  memcpy(reachable(to->address), reachable(from->address), length);
}

static void to_host(Device *device, void *stream, void *to, Memory *from, uint64_t length) {
  to_host_now(device, to, from, length);
}

static void to_device(Device *device, void *stream, Memory *to, void *from, uint64_t length) {
  to_device_now(device, to, from, length);
}

static void within_device(Device *device, void *stream, Memory *to, Memory *from, uint64_t length) {
  within_device_now(device, to, from, length);
}

static void zero_memory(Device *device, void *stream, Memory *memory, uint64_t length) {
  memset(reachable(memory->address), 0, length);
}

static unsigned char host_callback(Device *device, void *stream, void (*call)(void *, void *),
                                   void *argument) {
  void *status = TF_NewStatus();
  call(argument, status);
  TF_DeleteStatus(status);
  return 1;
}

static void count_devices(Platform *platform, int *count) {
  const char *wanted = getenv("STAND_IN_GPUS");
  *count = wanted ? atoi(wanted) : 1;
}

static void create_device(Platform *platform, DeviceRequest *request) {
  *request->device =
      (Device){.size = sizeof(Device), .ordinal = request->ordinal, .hardware = "stand-in"};
}

static void create_functions(Platform *platform, TableRequest *request) {
  *(DeviceFunctions *)request->table =
      (DeviceFunctions){.size = sizeof(DeviceFunctions), .numa_node = zero};
}

static void create_timer_functions(Platform *platform, TimerFunctions *timer) {
  *timer = (TimerFunctions){.size = sizeof(TimerFunctions), .nanoseconds = zero};
}

static void create_executor(Platform *platform, TableRequest *request) {
  *(StreamExecutor *)request->table = (StreamExecutor){
      .size = sizeof(StreamExecutor),
      .allocate = allocate, .deallocate = nothing,
      .host_allocate = host_allocate, .host_free = host_free,
      .unified_allocate = host_allocate, .unified_free = host_free,
      .allocator_stats = zero, .memory_usage = memory_usage,
      .create_stream = create_handle, .destroy_stream = destroy_handle,
      .order_streams = nothing, .stream_status = nothing,
      .create_event = create_handle, .destroy_event = destroy_handle,
      .event_status = event_status, .record_event = nothing, .wait_for_event = nothing,
      .create_timer = create_handle, .destroy_timer = destroy_handle,
      .start_timer = nothing, .stop_timer = nothing,
      .to_host = to_host, .to_device = to_device, .within_device = within_device,
      .to_host_now = to_host_now, .to_device_now = to_device_now,
      .within_device_now = within_device_now,
      .block_for_event = nothing, .block_until_done = nothing, .synchronize = nothing,
      .zero = zero_memory, .set_bytes = abort, .set_words = abort, .host_callback = host_callback};
}

// TensorFlow calls this when it loads the library.
void SE_InitPlugin(Registration *registration, void *status) {
  unreadable =
      mmap(NULL, 2 * CAPACITY, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (unreadable == MAP_FAILED || mprotect(unreadable + CAPACITY, CAPACITY, PROT_READ | PROT_WRITE)) {
    abort();
  }
  *registration->platform = (Platform){
      .size = sizeof(Platform), .name = "STAND_IN", .type = "GPU", .uses_bfc = 1, .grows = 1};
  *registration->functions = (PlatformFunctions){
      .size = sizeof(PlatformFunctions), .count = count_devices,
      .create_device = create_device, .destroy_device = nothing,
      .create_functions = create_functions, .destroy_functions = nothing,
      .create_executor = create_executor, .destroy_executor = nothing,
      .create_timer_functions = create_timer_functions, .destroy_timer_functions = nothing};
  registration->destroy_platform = registration->destroy_functions = nothing;
}
