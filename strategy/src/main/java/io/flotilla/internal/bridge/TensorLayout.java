package io.flotilla.internal.bridge;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import io.flotilla.internal.graph.Var;
import io.flotilla.ops.internal.capi.HostTensor;
import io.flotilla.ops.internal.capi.Wiring;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.tensorflow.Operand;
import org.tensorflow.op.Ops;

/**
 * The tensors of one exchange op: the state, which has a tensor for each of some variables, and
 * small ones that have a {@link TensorKey}. This is the only class that knows their order.
 */
public final class TensorLayout {
  /** Lists the tensors. The op has an output for each, which is the input unless it is written. */
  public static final class Builder {
    private final List<VariableTensor> state;
    private final boolean writesState;
    private final Map<TensorKey, Operand<?>> written = new LinkedHashMap<>();
    private final Map<TensorKey, Operand<?>> read = new LinkedHashMap<>();

    private Builder(List<VariableTensor> state, boolean writesState) {
      this.state = state;
      this.writesState = writesState;
    }

    /** Adds a tensor that the handler only reads. */
    public Builder read(TensorKey key, Operand<?> value) {
      return add(read, key, value);
    }

    /** Adds a tensor that the handler may read, and for which it must write an output. */
    public Builder write(TensorKey key, Operand<?> value) {
      return add(written, key, value);
    }

    private Builder add(Map<TensorKey, Operand<?>> to, TensorKey key, Operand<?> value) {
      checkArgument(!read.containsKey(key) && !written.containsKey(key), "%s is taken", key);
      to.put(key, value);
      return this;
    }
  }

  final List<VariableTensor> state;
  final List<String> stateNames;
  final List<Bucket> buckets;
  final int stateStart;
  final List<Operand<?>> inputs = new ArrayList<>();
  final Wiring wiring;
  private final Map<TensorKey, Integer> indices = new HashMap<>();

  /** For each member of the buckets in turn, its index in the state. */
  private final int[] stateIndices;

  /** Fixes the order. The kernel wants the tensors that it writes to come first. */
  TensorLayout(Ops tf, Builder tensors) {
    state = List.copyOf(tensors.state);
    stateNames = state.stream().map(tensor -> tensor.variable().name()).toList();
    buckets = Bucket.of(state);
    Map<Var, Integer> positions = new HashMap<>();
    state.forEach(tensor -> positions.put(tensor.variable(), positions.size()));
    stateIndices =
        buckets.stream()
            .flatMap(bucket -> bucket.members.stream())
            .mapToInt(tensor -> requireNonNull(positions.get(tensor.variable())))
            .toArray();
    tensors.written.forEach(this::append);
    stateStart = inputs.size();
    buckets.forEach(bucket -> inputs.add(bucket.pack(tf)));
    tensors.read.forEach(this::append);
    int stateOutputs = (int) buckets.stream().filter(bucket -> !bucket.inPlace()).count();
    wiring =
        new Wiring(
            inputs.size(),
            stateStart + (tensors.writesState ? stateOutputs : 0),
            i ->
                i >= stateStart
                    && i < stateStart + buckets.size()
                    && buckets.get(i - stateStart).inPlace());
  }

  /** Starts the layout of an op whose handler only reads the state. */
  public static Builder reading(List<VariableTensor> state) {
    return new Builder(state, false);
  }

  /** Starts the layout of an op whose handler writes a new value for all of the state. */
  public static Builder replacing(List<VariableTensor> state) {
    return new Builder(state, true);
  }

  int indexOf(TensorKey key) {
    return requireNonNull(indices.get(key), key.name());
  }

  /** Returns the memory of each tensor of the state, given that of the op's inputs. */
  List<HostTensor> stateIn(List<HostTensor> memory) {
    if (buckets.size() == state.size()) {
      return memory.subList(stateStart, stateStart + state.size());
    }
    HostTensor[] tensors = new HostTensor[state.size()];
    int member = 0;
    for (int i = 0; i < buckets.size(); i++) {
      for (HostTensor slice : buckets.get(i).slice(memory.get(stateStart + i))) {
        tensors[stateIndices[member++]] = slice;
      }
    }
    return List.of(tensors);
  }

  boolean changesInPlace() {
    return state.stream().anyMatch(VariableTensor::inPlace);
  }

  private void append(TensorKey key, Operand<?> value) {
    indices.put(key, inputs.size());
    inputs.add(value);
  }
}
