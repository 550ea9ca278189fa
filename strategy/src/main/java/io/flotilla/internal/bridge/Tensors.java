package io.flotilla.internal.bridge;

import io.flotilla.internal.graph.Var;
import io.flotilla.ops.internal.capi.HostTensor;
import io.flotilla.transport.internal.group.BufferPool;
import io.flotilla.transport.internal.group.Payload;
import io.flotilla.transport.internal.group.ValueType;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.function.BiConsumer;
import java.util.function.Predicate;
import java.util.stream.IntStream;

/**
 * The memory of an exchange op's tensors, as its handler sees it. Getters read an input, and
 * setters write an output. The memory is gone once the handler returns.
 */
public final class Tensors {
  private final TensorLayout layout;
  private final List<HostTensor> memory;
  private final List<HostTensor> state;

  Tensors(TensorLayout layout, List<HostTensor> memory) {
    this.layout = layout;
    this.memory = memory;
    state = layout.stateIn(memory);
  }

  /** Returns both sides of a small tensor. */
  public HostTensor get(TensorKey key) {
    return memory.get(layout.indexOf(key));
  }

  /** Reads a scalar. */
  public long getLong(TensorKey key) {
    return get(key).in().getLong(0);
  }

  /** Reads a scalar. */
  public boolean getBoolean(TensorKey key) {
    return get(key).in().get(0) != 0;
  }

  /** Writes a scalar. */
  public void setLong(TensorKey key, long value) {
    get(key).out().putLong(0, value);
  }

  /** Writes a scalar. */
  public void setBoolean(TensorKey key, boolean value) {
    get(key).out().put(0, (byte) (value ? 1 : 0));
  }

  /** Returns the tensors of all the variables. */
  public List<HostTensor> state() {
    return state;
  }

  /** Returns the tensors of the picked variables. */
  public List<HostTensor> state(Predicate<Var> picked) {
    return indices(picked).mapToObj(state::get).toList();
  }

  /** Visits the tensors of the picked variables, in order. */
  public void forEach(Predicate<Var> picked, BiConsumer<Var, HostTensor> visitor) {
    indices(picked).forEach(i -> visitor.accept(layout.state.get(i).variable(), state.get(i)));
  }

  /** Returns the picked variables, and some small tensors that can only be copied, as a payload. */
  public Payload payload(Predicate<Var> picked, TensorKey... copied) {
    Payload payload = new Payload();
    indices(picked)
        .forEach(
            i -> add(payload, layout.stateNames.get(i), layout.state.get(i).type(), state.get(i)));
    for (TensorKey key : copied) {
      add(payload, key.name(), ValueType.BYTES, get(key));
    }
    return payload;
  }

  /** Makes every output equal to its input. */
  public void keepInputs() {
    memory.stream()
        .filter(tensor -> !tensor.output().isEmpty())
        .forEach(tensor -> HostTensor.copy(tensor.input(), tensor.output()));
  }

  /** Returns blank tensors of the same shapes, each with an output, that outlive the handler. */
  public Tensors allocateLike(BufferPool pool) {
    return new Tensors(
        layout,
        memory.stream()
            .map(each -> new HostTensor(allocate(pool, each.input()), allocate(pool, each.input())))
            .toList());
  }

  /** Returns whether each tensor of the state is as long as that of some others. */
  public boolean hasLengthsOf(Tensors others) {
    return IntStream.range(0, state.size())
        .allMatch(i -> lengthOf(state.get(i)) == lengthOf(others.state.get(i)));
  }

  private static long lengthOf(HostTensor tensor) {
    return tensor.input().stream().mapToLong(ByteBuffer::capacity).sum();
  }

  private IntStream indices(Predicate<Var> picked) {
    return IntStream.range(0, layout.state.size())
        .filter(i -> picked.test(layout.state.get(i).variable()));
  }

  private static void add(Payload payload, String name, ValueType type, HostTensor tensor) {
    for (int segment = 0; segment < tensor.input().size(); segment++) {
      payload.add(name, type, tensor.input().get(segment), tensor.output().get(segment));
    }
  }

  private static List<ByteBuffer> allocate(BufferPool pool, List<ByteBuffer> like) {
    return like.stream().map(segment -> pool.borrow(segment.capacity())).toList();
  }
}
