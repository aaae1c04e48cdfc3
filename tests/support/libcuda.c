/*
 * A mock libcuda. MOCK_GPUS lists `MINOR:UUID` in CUDA's order. As the real one is said to, it counts
 * from 0 the GPUs whose node it may open, and then picks those in CUDA_VISIBLE_DEVICES.
 * MOCK_BROKEN is the UUID of a GPU on which no context can be made.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { NO_DEVICE = 100, ECC = 214 };
static char *shown[64];
static int count;

static int may_open(int minor) {
#ifdef USES_NODES
  char path[32];
  snprintf(path, sizeof path, "/dev/nvidia%d", minor);
  return open(path, O_RDWR) >= 0 || errno != EPERM;
#else
  return 1;
#endif
}

int cuInit(unsigned flags) {
  char *usable[64], *visible = getenv("CUDA_VISIBLE_DEVICES");
  int all = 0;
  for (char *gpu = strtok(strdup(getenv("MOCK_GPUS")), " "); gpu; gpu = strtok(NULL, " "))
    if (may_open(atoi(gpu))) usable[all++] = strchr(gpu, ':') + 1;
  if (!visible) memcpy(shown, usable, (count = all) * sizeof *usable);
  for (char *name = strtok(strdup(visible ? visible : ""), ","); name; name = strtok(NULL, ","))
    for (int n = 0; n < all; n++)
      if (name[0] > '9' ? !strcmp(name, usable[n]) : atoi(name) == n) shown[count++] = usable[n];
  return count ? 0 : NO_DEVICE;
}

int cuDriverGetVersion(int *version) { *version = 12040; return 0; }
int cuDeviceGetCount(int *result) { *result = count; return 0; }
int cuDeviceGet(int *device, int ordinal) { *device = ordinal; return 0; }

int cuGetErrorName(int code, const char **name) {
  *name = code == NO_DEVICE ? "CUDA_ERROR_NO_DEVICE" : "CUDA_ERROR_ECC_UNCORRECTABLE";
  return 0;
}

int cuDeviceGetUuid(unsigned char *uuid, int device) {
  const char *text = shown[device] + strlen("GPU");
  for (int n = 0; n < 16; n++, text += 2) {
    if (*text == '-') text++;
    sscanf(text, "%2hhx", uuid + n);
  }
  return 0;
}

int cuDevicePrimaryCtxRetain(void **context, int device) {
  const char *broken = getenv("MOCK_BROKEN");
  return broken && !strcmp(broken, shown[device]) ? ECC : 0;
}
