package io.flotilla.internal.replica;

import static java.util.Objects.requireNonNull;

import io.flotilla.internal.bridge.Bridge;
import io.flotilla.internal.bridge.ExchangeOp;
import io.flotilla.internal.bridge.TensorKey;
import io.flotilla.internal.bridge.TensorLayout;
import io.flotilla.internal.bridge.Tensors;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.concurrent.atomic.AtomicReference;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import org.tensorflow.Operand;
import org.tensorflow.op.Ops;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TInt64;

/**
 * The short round in which workers learn which rows any of them has touched. Only the numbers of
 * those rows travel, each with that of its table in the high bits.
 */
final class RowRound {
  private static final long EIGHT_UNTOUCHED = 0x0101_0101_0101_0101L;

  private final Bridge bridge;
  private final List<TensorKey> keys;

  private RowRound(Bridge bridge, int tables) {
    this.bridge = bridge;
    keys = IntStream.range(0, tables).mapToObj(i -> new TensorKey("mask " + i)).toList();
  }

  /** Adds the round. In its masks a row is true if it is so on every worker. */
  static List<Operand<TBool>> add(
      Ops tf, Bridge bridge, Operand<TInt64> step, List<Operand<TBool>> untouched) {
    RowRound agreement = new RowRound(bridge, untouched.size());
    TensorLayout.Builder layout = TensorLayout.reading(List.of()).read(RoundRunner.STEP, step);
    for (int i = 0; i < untouched.size(); i++) {
      layout.write(agreement.keys.get(i), untouched.get(i));
    }
    ExchangeOp exchange = bridge.exchange(tf, layout, agreement::run);
    return agreement.keys.stream().map(exchange::flag).toList();
  }

  private void run(Tensors tensors) {
    long start = System.nanoTime();
    tensors.keepInputs();
    if (bridge.skipsRound()) {
      return;
    }
    long[] own = touched(tensors);
    AtomicReference<long[]> all = new AtomicReference<>(own);
    bridge.runPreliminaryRound(
        tensors.getLong(RoundRunner.STEP), attempt -> all.set(attempt.union(own)));
    for (long row : requireNonNull(all.get())) {
      tensors.get(keys.get((int) (row >> Integer.SIZE))).out().put((int) row, (byte) 0);
    }
    bridge.recorder().onBlocked(System.nanoTime() - start);
  }

  private long[] touched(Tensors tensors) {
    LongStream.Builder rows = LongStream.builder();
    for (int table = 0; table < keys.size(); table++) {
      ByteBuffer mask = tensors.get(keys.get(table)).in();
      int row = 0;
      while (row < mask.capacity()) {
        if (row + Long.BYTES <= mask.capacity() && mask.getLong(row) == EIGHT_UNTOUCHED) {
          row += Long.BYTES;
        } else if (mask.get(row++) == 0) {
          rows.add((long) table << Integer.SIZE | (row - 1));
        }
      }
    }
    return rows.build().toArray();
  }
}
