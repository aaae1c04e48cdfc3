/* A libnvidia-ml.so.1 with one idle GPU of 24 GB: the calls that Rust gflow makes. 0 is success. */

#include <stdio.h>

struct memory {
  unsigned version;
  unsigned long long total, reserved, free, used;
};

static int gpu;

int nvmlInit_v2(void) { return 0; }

int nvmlShutdown(void) { return 0; }

int nvmlDeviceGetCount_v2(unsigned *count) {
  *count = 1;
  return 0;
}

int nvmlDeviceGetHandleByIndex_v2(unsigned index, void **device) {
  *device = &gpu;
  return 0;
}

int nvmlDeviceGetUUID(void *device, char *uuid, unsigned size) {
  snprintf(uuid, size, "GPU-00000000-0000-0000-0000-000000000000");
  return 0;
}

int nvmlDeviceGetMemoryInfo_v2(void *device, struct memory *memory) {
  memory->total = memory->free = 24ULL << 30;
  memory->reserved = memory->used = 0;
  return 0;
}

int nvmlDeviceGetComputeRunningProcesses_v3(void *device, unsigned *count, void *processes) {
  *count = 0;
  return 0;
}
