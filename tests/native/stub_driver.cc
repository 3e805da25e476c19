// What _native/cuda/loading.py asks of CUDA's driver. Device 0 takes the kernel, and no other does.
#include <cuda.h>

#include <cstring>

// Addresses that need all their 64 bits.
static char library, kernel;

CUresult cuLibraryLoadData(CUlibrary* out, const void* code, CUjit_option* options, void** values,
                           unsigned count, CUlibraryOption* more, void** more_values,
                           unsigned more_count) {
  *out = reinterpret_cast<CUlibrary>(&library);
  const bool plain = !(options || values || count || more || more_values || more_count);
  return plain && !std::memcmp(code, "\177ELF", 4) ? CUDA_SUCCESS : CUDA_ERROR_INVALID_IMAGE;
}

CUresult cuLibraryGetKernel(CUkernel* out, CUlibrary from, const char* name) {
  *out = reinterpret_cast<CUkernel>(&kernel);
  const bool known = static_cast<void*>(from) == &library && !std::strcmp(name, "offsetjax_entry");
  return known ? CUDA_SUCCESS : CUDA_ERROR_NOT_FOUND;
}

CUresult cuDeviceGet(CUdevice* out, int ordinal) { return *out = ordinal, CUDA_SUCCESS; }

CUresult cuKernelGetAttribute(int*, CUfunction_attribute which, CUkernel of, CUdevice device) {
  if (which != CU_FUNC_ATTRIBUTE_NUM_REGS || static_cast<void*>(of) != &kernel)
    return CUDA_ERROR_INVALID_VALUE;
  return device ? CUDA_ERROR_NO_BINARY_FOR_GPU : CUDA_SUCCESS;
}

CUresult cuGetErrorString(CUresult, const char** text) { return *text = "no image", CUDA_SUCCESS; }

// With the arguments of `Launch` in kernel/cuda/launch.cc.
extern "C" CUresult cuLaunchKernel(CUfunction, unsigned, unsigned, unsigned, unsigned, unsigned,
                                   unsigned, unsigned, CUstream, void**, void**) {
  return CUDA_ERROR_NOT_SUPPORTED;
}
