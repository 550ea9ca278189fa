package io.flotilla.internal.sync;

import static java.nio.ByteOrder.LITTLE_ENDIAN;
import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.hash.Hashing;
import io.flotilla.internal.bridge.TensorKey;
import io.flotilla.internal.bridge.Tensors;
import io.flotilla.internal.graph.ModelState;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.graph.Writers;
import io.flotilla.ops.internal.capi.HostTensor;
import io.flotilla.transport.internal.group.Loggers;
import io.flotilla.transport.internal.group.Payload;
import io.flotilla.transport.internal.group.ValueType;
import java.nio.ByteBuffer;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.slf4j.Logger;

/**
 * All that one worker copies to another: the variables, the step count, and the user's counters.
 *
 * <p>Workers need not have the same integer variables. So those travel by name, in a block of fixed
 * size that holds for each a hash of its name, its length and its bytes. The receiver takes those
 * that it knows.
 */
final class WholeState {
  static final TensorKey STEP = new TensorKey("step");

  private static final Logger log = Loggers.of(WholeState.class);
  private static final int BLOCK = 64 << 10;
  private static final int HEADER = Long.BYTES + Integer.BYTES;

  private final Tensors tensors;
  private final ModelState state;
  private final Payload payload;
  private final Map<Long, Var> countersByKey = new HashMap<>();
  private final Set<Var> taken = new HashSet<>();
  private final ByteBuffer received = ByteBuffer.allocate(BLOCK).order(LITTLE_ENDIAN);

  /** Leaves each integer variable's output equal to its input, until {@link #takeIntegers}. */
  WholeState(Tensors tensors, ModelState state) {
    this.tensors = tensors;
    this.state = state;
    Set<Var> integers = Set.copyOf(state.integers());
    tensors.payload(integers::contains).keepInput();
    ByteBuffer sent = ByteBuffer.allocate(BLOCK).order(LITTLE_ENDIAN);
    for (Var integer : state.integers()) {
      // One that nothing updates is a constant, which may well be the worker's own.
      if (!Writers.updating(integer).isEmpty()) {
        long key = Hashing.murmur3_128().hashString(integer.name(), UTF_8).asLong();
        countersByKey.put(key, integer);
        ByteBuffer value = memoryOf(integer).in().duplicate().clear();
        if (sent.remaining() >= HEADER + value.capacity()) {
          sent.putLong(key).putInt(value.capacity()).put(value);
        }
      }
    }
    payload =
        tensors
            .payload(variable -> !integers.contains(variable), STEP)
            .add("integer variables", ValueType.BYTES, sent.clear(), received);
  }

  Payload payload() {
    return payload;
  }

  long receivedStep() {
    return tensors.get(STEP).out().getLong(0);
  }

  /** Writes the counters that have been received to their outputs. */
  void takeIntegers() {
    for (int at = 0; at + HEADER <= BLOCK && received.getLong(at) != 0; ) {
      Var counter = countersByKey.get(received.getLong(at));
      int length = received.getInt(at + Long.BYTES);
      if (counter != null && memoryOf(counter).out().capacity() == length) {
        memoryOf(counter).out().put(0, received, at + HEADER, length);
        taken.add(counter);
      }
      at += HEADER + length;
    }
  }

  void warnOfIntegersLeftOut() {
    List<String> names =
        state.updatedIntegersOfGraph().stream()
            .filter(v -> !taken.contains(v))
            .map(Var::name)
            .toList();
    if (!names.isEmpty()) {
      log.warn(
          "This worker has rejoined without the others' values of {}. A newcomer receives the small"
              + " integer variables that were made before minimize.",
          names);
    }
  }

  private HostTensor memoryOf(Var variable) {
    return tensors.state(variable::equals).get(0);
  }
}
