/* All the kernels. Each variant includes this once, after the definitions that vector.h lists. */
#include "vector.h"

#include "columns.h"
#include "multiply.h"
#include "spectrogram.h"

#include "layers.h"
