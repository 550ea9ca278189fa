package io.flotilla.ops.internal.capi;

import java.util.function.IntPredicate;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/**
 * Where a handler's tensors are among a kernel's inputs. Those that have an output come first, and
 * then those that are changed in place, each kind in the handler's order.
 */
public final class Wiring {
  final int written;
  final int outputs;

  /** For each of the handler's tensors, its index among the kernel's inputs. */
  final int[] inputOf;

  /** The node that last ran with this wiring. */
  volatile @Nullable Instance lastUser;

  /**
   * Wires a number of tensors.
   *
   * @param written how many of the first outputs the handler fills. The rest are their inputs.
   * @param inPlace picks the tensors that have no output, because the result replaces the input
   */
  public Wiring(int tensors, int written, IntPredicate inPlace) {
    this.written = written;
    outputs = (int) IntStream.range(0, tensors).filter(inPlace.negate()).count();
    inputOf = new int[tensors];
    for (int i = 0, passed = 0, changed = outputs; i < tensors; i++) {
      inputOf[i] = inPlace.test(i) ? changed++ : passed++;
    }
  }

  /** Returns the wiring of a kernel that only passes this one's outputs on. */
  public Wiring passThrough() {
    return new Wiring(outputs, 0, none -> false);
  }

  /** Frees the memory that is kept between runs for results. The next run allocates it again. */
  public void freeSpareMemory() {
    Instance instance = lastUser;
    if (instance != null) {
      instance.freeSpare();
    }
  }

  /** Returns whether one of the handler's tensors is changed in place. */
  public boolean isInPlace(int tensor) {
    return inputOf[tensor] >= outputs;
  }
}
