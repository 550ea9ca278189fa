// The arithmetic of the stand-in GPU: plain loops that take precedence over TensorFlow's CUDA kernels.
//
// Each is registered only for types that have a CUDA kernel, so the placer decides as it would on a
// real GPU. An op that is not here and that launches CUDA code fails the test that runs it.
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "stand_in.h"

enum { FLOAT = 1, DOUBLE = 2, INT32 = 3, INT64 = 9, BOOL = 10, BFLOAT16 = 14 };
enum { MOST_DIMENSIONS = 8, MOST_TENSORS = 4096 };

typedef void Kernel(void *state, void *context);
typedef void Copy(void *context, void *from, void *to);

void *TF_NewKernelBuilder(const char *op, const char *device, void *create, Kernel *compute, void *destroy);
void TF_KernelBuilder_TypeConstraint(void *builder, const char *attribute, int type, void *status);
void TF_KernelBuilder_HostMemory(void *builder, const char *argument);
void TF_KernelBuilder_Priority(void *builder, int32_t priority);
void TF_RegisterKernelBuilder(const char *name, void *builder, void *status);
void TF_OpKernelConstruction_GetAttrBool(void *construction, const char *name, unsigned char *value, void *status);
int TF_NumInputs(void *context);
int TF_NumOutputs(void *context);
int TF_ExpectedOutputDataType(void *context, int index);
void TF_GetInput(void *context, int index, void **tensor, void *status);
void TF_GetInputTensorFromVariable(void *context, int index, bool locked, bool variant, bool sparse,
                                   Copy *copy, void **tensor, void *status);
void TF_AssignRefVariable(void *context, int variable, int output, int value, bool locks,
                          bool validates, Copy *copy, void *status);
void *TF_AllocateOutput(void *context, int index, int type, const int64_t *dimensions, int rank,
                        size_t bytes, void *status);
void TF_OpKernelContext_ForwardRefInputToRefOutput(void *context, int input, int output);
size_t TF_DataTypeSize(int type);
int TF_TensorType(const void *tensor);
int TF_NumDims(const void *tensor);
int64_t TF_Dim(const void *tensor, int index);
int64_t TF_TensorElementCount(const void *tensor);
size_t TF_TensorByteSize(const void *tensor);
void *TF_TensorData(const void *tensor);
void TF_DeleteTensor(void *tensor);

typedef struct {
  int type, rank;
  int64_t dimensions[MOST_DIMENSIONS], count;
  void *data;
} Tensor;

// The tensors that the running kernel has opened, which finish() lets go of.
static _Thread_local void *opened[MOST_TENSORS];
static _Thread_local int opened_count;

static void require(bool condition, const char *message) {
  if (!condition) {
    fprintf(stderr, "The stand-in GPU has failed: %s\n", message);
    abort();
  }
}

// Returns this thread's status, which must not hold an error from the call before.
static void *status(void) {
  static _Thread_local void *own;
  own = own ? own : TF_NewStatus();
  require(TF_GetCode(own) == 0, TF_Message(own));
  return own;
}

static Tensor open_tensor(void *handle) {
  status();
  require(opened_count < MOST_TENSORS, "a kernel has too many tensors");
  opened[opened_count++] = handle;
  Tensor tensor = {TF_TensorType(handle), TF_NumDims(handle), .count = TF_TensorElementCount(handle),
                   .data = reachable(TF_TensorData(handle))};
  for (int i = 0; i < tensor.rank; i++) {
    tensor.dimensions[i] = TF_Dim(handle, i);
  }
  return tensor;
}

static void finish(void) {
  while (opened_count > 0) {
    TF_DeleteTensor(opened[--opened_count]);
  }
}

static void copy_tensor(void *context, void *from, void *to) {
  memcpy(reachable(TF_TensorData(to)), reachable(TF_TensorData(from)), TF_TensorByteSize(from));
  TF_DeleteTensor(from);
  TF_DeleteTensor(to);
}

static Tensor input(void *context, int index) {
  void *handle = NULL;
  TF_GetInput(context, index, &handle, status());
  return open_tensor(handle);
}

static Tensor variable(void *context, int index) {
  void *handle = NULL;
  TF_GetInputTensorFromVariable(context, index, false, false, false, copy_tensor, &handle, status());
  return open_tensor(handle);
}

// Allocates an output with the rank and the dimensions of a tensor.
static Tensor output(void *context, int index, Tensor shape) {
  int type = TF_ExpectedOutputDataType(context, index);
  size_t bytes = TF_DataTypeSize(type);
  for (int i = 0; i < shape.rank; i++) {
    bytes *= shape.dimensions[i];
  }
  return open_tensor(
      TF_AllocateOutput(context, index, type, shape.dimensions, shape.rank, bytes, status()));
}

static size_t bytes_of(Tensor tensor) { return tensor.count * TF_DataTypeSize(tensor.type); }

// Reads an element. A scalar stands for all of them.
static double get(Tensor tensor, int64_t index) {
  index = tensor.count == 1 ? 0 : index;
  switch (tensor.type) {
    case FLOAT: return ((float *)tensor.data)[index];
    case DOUBLE: return ((double *)tensor.data)[index];
    case INT32: return ((int32_t *)tensor.data)[index];
    case INT64: return ((int64_t *)tensor.data)[index];
    case BOOL: return ((bool *)tensor.data)[index];
    default: {
      union { uint32_t bits; float value; } wide = {(uint32_t)((uint16_t *)tensor.data)[index] << 16};
      return wide.value;
    }
  }
}

static void set(Tensor tensor, int64_t index, double value) {
  if (tensor.type == DOUBLE) {
    ((double *)tensor.data)[index] = value;
  } else if (tensor.type == FLOAT) {
    ((float *)tensor.data)[index] = value;
  } else if (tensor.type == BOOL) {
    ((bool *)tensor.data)[index] = value;
  } else {
    require(tensor.type == BFLOAT16, "a result has an unknown type");
    union { float value; uint32_t bits; } wide = {value};
    ((uint16_t *)tensor.data)[index] = (wide.bits + 0x7fff + (wide.bits >> 16 & 1)) >> 16;
  }
}

// Defines a kernel from an expression in x, the first input, and y, the last.
#define ELEMENTWISE(name, expression)                                                     \
  static void name(void *state, void *context) {                                          \
    Tensor a = input(context, 0), b = input(context, TF_NumInputs(context) - 1);          \
    require(a.count == b.count || a.count == 1 || b.count == 1, "it broadcasts scalars"); \
    Tensor result = output(context, 0, b.count > a.count || b.rank > a.rank ? b : a);     \
    for (int64_t i = 0; i < result.count; i++) {                                          \
      double x = get(a, i), y = get(b, i);                                                \
      (void)x, (void)y;                                                                   \
      set(result, i, expression);                                                         \
    }                                                                                     \
    finish();                                                                             \
  }

ELEMENTWISE(add, x + y)
ELEMENTWISE(subtract, x - y)
ELEMENTWISE(multiply, x * y)
ELEMENTWISE(negate, -x)
ELEMENTWISE(square, x * x)
ELEMENTWISE(is_finite, isfinite(x))
ELEMENTWISE(logical_not, !x)
ELEMENTWISE(same, x)
ELEMENTWISE(ones, 1)
ELEMENTWISE(zeros, 0)

static void add_all(void *state, void *context) {
  Tensor sum = output(context, 0, input(context, 0));
  for (int term = 0; term < TF_NumInputs(context); term++) {
    Tensor values = input(context, term);
    for (int64_t i = 0; i < sum.count; i++) {
      set(sum, i, (term == 0 ? 0 : get(sum, i)) + get(values, i));
    }
  }
  finish();
}

static void l2_loss(void *state, void *context) {
  Tensor values = input(context, 0);
  double sum = 0;
  for (int64_t i = 0; i < values.count; i++) {
    sum += get(values, i) * get(values, i);
  }
  set(output(context, 0, (Tensor){.rank = 0}), 0, sum / 2);
  finish();
}

static void all_true(void *state, void *context) {
  Tensor values = input(context, 0);
  require(values.rank == 1, "it reduces vectors only");
  set(output(context, 0, (Tensor){.rank = 0}), 0, !memchr(values.data, false, values.count));
  finish();
}

static void fill(void *state, void *context) {
  Tensor dimensions = input(context, 0), value = input(context, 1);
  Tensor shape = {.rank = dimensions.count};
  for (int i = 0; i < shape.rank; i++) {
    shape.dimensions[i] = get(dimensions, i);
  }
  Tensor result = output(context, 0, shape);
  for (int64_t i = 0; i < result.count; i++) {
    set(result, i, get(value, 0));
  }
  finish();
}

static void concatenate(void *state, void *context) {
  int parts = TF_NumInputs(context) - 1;
  require(get(input(context, parts), 0) == 0, "it concatenates along the first axis only");
  Tensor shape = input(context, 0);
  for (int i = 1; i < parts; i++) {
    shape.dimensions[0] += input(context, i).dimensions[0];
  }
  char *next = output(context, 0, shape).data;
  for (int i = 0; i < parts; i++) {
    Tensor part = input(context, i);
    memcpy(next, part.data, bytes_of(part));
    next += bytes_of(part);
  }
  finish();
}

static void split(void *state, void *context) {
  Tensor whole = input(context, 0), lengths = input(context, 1), shape = whole;
  require(get(input(context, 2), 0) == 0, "it splits along the first axis only");
  char *next = whole.data;
  for (int i = 0; i < TF_NumOutputs(context); i++) {
    shape.dimensions[0] = get(lengths, i);
    Tensor part = output(context, i, shape);
    memcpy(part.data, next, bytes_of(part));
    next += bytes_of(part);
  }
  finish();
}

static void unstack(void *state, void *context) {
  Tensor values = input(context, 0);
  require(values.rank == 1, "it unstacks vectors only");
  for (int i = 0; i < values.count; i++) {
    set(output(context, i, (Tensor){.rank = 0}), 0, get(values, i));
  }
  finish();
}

static void assign(void *state, void *context) {
  TF_AssignRefVariable(context, 0, 0, 1, true, true, copy_tensor, status());
}

// An update of a plain variable passes that on. One of a resource variable has no output.
static void finish_update(void *context) {
  finish();
  if (TF_NumOutputs(context) > 0) {
    TF_OpKernelContext_ForwardRefInputToRefOutput(context, 0, 0);
  }
}

static void assign_sum(void *state, void *context) {
  Tensor sum = variable(context, 0), term = input(context, 1);
  for (int64_t i = 0; i < sum.count; i++) {
    set(sum, i, get(sum, i) + get(term, i));
  }
  finish_update(context);
}

static void descend(void *state, void *context) {
  Tensor weights = variable(context, 0), rate = input(context, 1), gradient = input(context, 2);
  for (int64_t i = 0; i < weights.count; i++) {
    set(weights, i, get(weights, i) - get(rate, 0) * get(gradient, i));
  }
  finish_update(context);
}

// Copies between a slice and its place in the whole, one element at a time.
static void copy_slice(Tensor whole, Tensor begin, Tensor slice, bool into_whole) {
  for (int64_t i = 0; i < slice.count; i++) {
    int64_t rest = i, index = 0, stride = 1;
    for (int axis = whole.rank - 1; axis >= 0; axis--) {
      index += stride * ((int64_t)get(begin, axis) + rest % slice.dimensions[axis]);
      rest /= slice.dimensions[axis];
      stride *= whole.dimensions[axis];
    }
    into_whole ? set(whole, index, get(slice, i)) : set(slice, i, get(whole, index));
  }
}

static void slice(void *state, void *context) {
  Tensor whole = input(context, 0), lengths = input(context, 2), shape = whole;
  for (int i = 0; i < shape.rank; i++) {
    shape.dimensions[i] = get(lengths, i);
  }
  copy_slice(whole, input(context, 1), output(context, 0, shape), false);
  finish();
}

// This and the next take strides of 1 only.
static void assign_slice(void *state, void *context) {
  copy_slice(variable(context, 0), input(context, 1), input(context, 4), true);
  finish_update(context);
}

static void replace_slice(void *state, void *context) {
  Tensor old = input(context, 0), result = output(context, 0, old);
  memcpy(result.data, old.data, bytes_of(old));
  copy_slice(result, input(context, 1), input(context, 4), true);
  finish();
}

// The state of a momentum kernel is null, unless the update is Nesterov's.
static void *create_momentum(void *construction) {
  static char nesterov;
  unsigned char wanted;
  TF_OpKernelConstruction_GetAttrBool(construction, "use_nesterov", &wanted, status());
  return wanted ? &nesterov : NULL;
}

static void momentum(void *nesterov, void *context) {
  Tensor weights = variable(context, 0);
  float *x = weights.data, *u = variable(context, 1).data, *g = input(context, 3).data;
  float rate = get(input(context, 2), 0), beta = get(input(context, 4), 0);
  for (int64_t i = 0; i < weights.count; i++) {
    u[i] = beta * u[i] + g[i];
    x[i] -= rate * (nesterov ? beta * u[i] + g[i] : u[i]);
  }
  finish_update(context);
}

static void adam(void *state, void *context) {
  Tensor weights = variable(context, 0);
  float *x = weights.data, *m = variable(context, 1).data, *v = variable(context, 2).data;
  float *g = input(context, 9).data;
  float power1 = get(input(context, 3), 0), power2 = get(input(context, 4), 0);
  float beta1 = get(input(context, 6), 0), beta2 = get(input(context, 7), 0);
  float rate = get(input(context, 5), 0) * sqrtf(1 - power2) / (1 - power1);
  float epsilon = get(input(context, 8), 0);
  for (int64_t i = 0; i < weights.count; i++) {
    m[i] += (1 - beta1) * (g[i] - m[i]);
    v[i] += (1 - beta2) * (g[i] * g[i] - v[i]);
    x[i] -= rate * m[i] / (sqrtf(v[i]) + epsilon);
  }
  finish_update(context);
}

typedef struct {
  const char *op;
  Kernel *compute;
  int types[4];
  const char *on_host[3];
  void *create;
} Entry;

static const Entry KERNELS[] = {
    {"Add", add, {FLOAT, DOUBLE}},
    {"AddV2", add, {FLOAT, DOUBLE}},
    {"AddN", add_all, {FLOAT, DOUBLE}},
    {"Sub", subtract, {FLOAT, DOUBLE}},
    {"Mul", multiply, {FLOAT, DOUBLE}},
    {"Neg", negate, {FLOAT}},
    {"Square", square, {FLOAT}},
    {"IsFinite", is_finite, {FLOAT}},
    {"Snapshot", same, {FLOAT}},
    {"DeepCopy", same, {FLOAT}},
    {"OnesLike", ones, {FLOAT}},
    {"ZerosLike", zeros, {FLOAT}},
    {"L2Loss", l2_loss, {FLOAT}},
    {"Fill", fill, {FLOAT, DOUBLE, BFLOAT16}, {"dims"}},
    {"ConcatV2", concatenate, {FLOAT, DOUBLE, BFLOAT16}, {"axis"}},
    {"SplitV", split, {FLOAT, DOUBLE, BFLOAT16}, {"size_splits", "split_dim"}},
    {"Slice", slice, {FLOAT, DOUBLE}, {"begin", "size"}},
    {"StridedSliceAssign", assign_slice, {FLOAT, DOUBLE}, {"begin", "end", "strides"}},
    {"TensorStridedSliceUpdate", replace_slice, {FLOAT, DOUBLE}, {"begin", "end", "strides"}},
    {"Assign", assign, {FLOAT, DOUBLE, INT64}},
    {"ApplyMomentum", momentum, {FLOAT}, .create = create_momentum},
    {"ResourceApplyMomentum", momentum, {FLOAT}, {"var", "accum"}, create_momentum},
    {"ApplyAdam", adam, {FLOAT}},
    {"ResourceApplyAdam", adam, {FLOAT}, {"var", "m", "v"}},
    {"ApplyGradientDescent", descend, {FLOAT}},
    {"ResourceApplyGradientDescent", descend, {FLOAT}, {"var"}},
    {"AssignAdd", assign_sum, {FLOAT}},
    {"Unpack", unstack, {FLOAT}},
};

static const int CASTS[][2] = {{FLOAT, FLOAT},    {FLOAT, DOUBLE},   {DOUBLE, FLOAT},
                               {FLOAT, BFLOAT16}, {BFLOAT16, FLOAT}, {BOOL, FLOAT}};

static void *builder_for(const char *op, void *create, Kernel *compute, const char *attribute, int type) {
  void *builder = TF_NewKernelBuilder(op, "GPU", create, compute, NULL);
  if (attribute) {
    TF_KernelBuilder_TypeConstraint(builder, attribute, type, status());
  }
  TF_KernelBuilder_Priority(builder, 1);
  return builder;
}

// TensorFlow calls this when it loads the library.
void TF_InitKernel(void) {
  for (const Entry *entry = KERNELS; entry < KERNELS + sizeof KERNELS / sizeof *KERNELS; entry++) {
    for (const int *type = entry->types; *type; type++) {
      void *builder = builder_for(entry->op, entry->create, entry->compute, "T", *type);
      for (int i = 0; i < 3 && entry->on_host[i]; i++) {
        TF_KernelBuilder_HostMemory(builder, entry->on_host[i]);
      }
      TF_RegisterKernelBuilder(entry->op, builder, status());
    }
  }
  TF_RegisterKernelBuilder("LogicalNot", builder_for("LogicalNot", NULL, logical_not, NULL, 0), status());
  void *all = builder_for("All", NULL, all_true, "Tidx", INT32);
  TF_KernelBuilder_HostMemory(all, "reduction_indices");
  TF_RegisterKernelBuilder("All", all, status());
  for (size_t i = 0; i < sizeof CASTS / sizeof *CASTS; i++) {
    void *builder = builder_for("Cast", NULL, same, "SrcT", CASTS[i][0]);
    TF_KernelBuilder_TypeConstraint(builder, "DstT", CASTS[i][1], status());
    TF_RegisterKernelBuilder("Cast", builder, status());
  }
}
