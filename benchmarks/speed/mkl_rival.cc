// RZF directions by a loop over Intel MKL, and MKL's rate on a large product. Built by
// mkl_rival.py.
#include <mkl.h>

#include <vector>

namespace {

using Complex = MKL_Complex8;
constexpr Complex kOne{1, 0}, kZero{0, 0};

// To MKL a channel is its transpose T. Then T (T^H T + I)^-1 is the transpose of (h h^H + I)^-1 h.
void directions(const Complex* t, Complex* out, Complex* gram, MKL_INT users, MKL_INT antennas,
                bool hermitian) {
  if (hermitian)
    cblas_cherk(CblasColMajor, CblasLower, CblasConjTrans, users, antennas, 1, t, antennas, 0, gram,
                users);
  else
    cblas_cgemm(CblasColMajor, CblasConjTrans, CblasNoTrans, users, users, antennas, &kOne, t,
                antennas, t, antennas, &kZero, gram, users);
  for (Complex* entry = gram; entry < gram + users * users; entry += users + 1) ++entry->real;
  MKL_INT failed;
  cpotrf("L", &users, gram, &users, &failed);
  cpotri("L", &users, gram, &users, &failed);
  for (int column = 1; column < users; ++column) {
    for (int row = 0; row < column; ++row) {
      gram[column * users + row] = gram[row * users + column];
      gram[column * users + row].imag *= -1;
    }
  }
  cblas_cgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, antennas, users, users, &kOne, t, antennas,
              gram, users, &kZero, out, antennas);
}

}  // namespace

// `hermitian` forms half of the Gram matrix, which pays only for some sizes.
extern "C" void regularized(const Complex* h, Complex* out, int batch, int users, int antennas,
                            int hermitian) {
  std::vector<Complex> gram(users * users);
  const long size = long{users} * antennas;
  for (long index = 0; index < batch; ++index)
    directions(h + index * size, out + index * size, gram.data(), users, antennas, hermitian);
}

extern "C" void square(const Complex* matrix, Complex* out, int size) {
  cblas_cgemm(CblasColMajor, CblasNoTrans, CblasNoTrans, size, size, size, &kOne, matrix, size,
              matrix, size, &kZero, out, size);
}
