package io.flotilla.internal.bridge;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import io.flotilla.ops.internal.capi.Wiring;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.tensorflow.Operand;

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

    /** Fixes the order. */
    public TensorLayout build() {
      return new TensorLayout(this);
    }

    private Builder add(Map<TensorKey, Operand<?>> to, TensorKey key, Operand<?> value) {
      checkArgument(!read.containsKey(key) && !written.containsKey(key), "%s is taken", key);
      to.put(key, value);
      return this;
    }
  }

  final List<VariableTensor> state;
  final List<String> stateNames;
  final int stateStart;
  final List<Operand<?>> inputs = new ArrayList<>();
  final Wiring wiring;
  private final Map<TensorKey, Integer> indices = new HashMap<>();

  /** The kernel wants the tensors that it writes to come first. */
  private TensorLayout(Builder tensors) {
    state = List.copyOf(tensors.state);
    stateNames = state.stream().map(tensor -> tensor.variable().name()).toList();
    tensors.written.forEach(this::append);
    stateStart = inputs.size();
    state.forEach(tensor -> inputs.add(tensor.value()));
    tensors.read.forEach(this::append);
    int stateOutputs = (int) state.stream().filter(tensor -> !tensor.inPlace()).count();
    wiring =
        new Wiring(
            inputs.size(),
            stateStart + (tensors.writesState ? stateOutputs : 0),
            i ->
                i >= stateStart
                    && i < stateStart + state.size()
                    && state.get(i - stateStart).inPlace());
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

  boolean changesInPlace() {
    return state.stream().anyMatch(VariableTensor::inPlace);
  }

  private void append(TensorKey key, Operand<?> value) {
    indices.put(key, inputs.size());
    inputs.add(value);
  }
}
