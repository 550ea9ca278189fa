package io.flotilla.internal.data;

import io.flotilla.internal.graph.OwnVariables;
import io.flotilla.internal.graph.SavedVariables;
import io.flotilla.internal.graph.Var;
import io.flotilla.ops.internal.Exchange;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.WeakHashMap;
import org.tensorflow.Operand;
import org.tensorflow.Result;
import org.tensorflow.Session;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.ndarray.StdArrays;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.op.core.Placeholder;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.TInt64;

/**
 * The variable in which a session holds its {@link Place} and its {@link Standing}. It is made with
 * the training op, so checkpoints and newcomers get it whether or not anything uses it yet. The
 * order of its eight numbers is part of the checkpoint format.
 */
public final class Bookmark {
  private static final Shape SHAPE = Shape.of(8);

  /** All that the variable holds. */
  public record Contents(Place place, Standing standing) {}

  private final Var variable;
  private final Operand<TInt64> written;
  private final Op write;
  private final Map<Session, Set<Object>> readers = new WeakHashMap<>();

  /** Adds the variable to the scope of a training op. */
  public Bookmark(Ops tf) {
    Ops host = tf.withDevice(Exchange.HOST);
    variable = new OwnVariables(tf).onHost("bookmark", DataType.DT_INT64, SHAPE);
    SavedVariables.of(variable.op().env()).mayBeMissing(List.of(variable));
    written = host.placeholder(TInt64.class, Placeholder.shape(SHAPE));
    write = variable.assign(host, written);
  }

  /** Returns the variable. */
  public Var variable() {
    return variable;
  }

  /** Returns whether a reader has taken a session's place for its own, since the last restore. */
  public synchronized boolean isKnownTo(Object reader, Session session) {
    return readers.getOrDefault(session, Set.of()).contains(reader);
  }

  /** Notes that it has. */
  public synchronized void makeKnownTo(Object reader, Session session) {
    readers
        .computeIfAbsent(session, unused -> Collections.newSetFromMap(new WeakHashMap<>()))
        .add(reader);
  }

  /** Notes that a session's place may now be one that another run has left. */
  public synchronized void onRestored(Session session) {
    readers.remove(session);
  }

  /** Returns what a session holds. */
  public Contents read(Session session) {
    long[] n;
    try (Result result = session.runner().fetch(variable.handle()).run()) {
      n = StdArrays.array1dCopyOf((TInt64) result.get(0));
    }
    return new Contents(
        new Place(n[0], (int) n[1], (int) n[2], n[3]),
        new Standing((int) n[4], (int) n[5], Double.longBitsToDouble(n[6]), n[7]));
  }

  /** Replaces what a session holds. */
  public void write(Session session, Place place, Standing standing) {
    try (TInt64 numbers =
        TInt64.vectorOf(
            place.batches(),
            place.epoch(),
            place.position(),
            place.order(),
            standing.reviewed(),
            standing.bestEpoch(),
            Double.doubleToLongBits(standing.best()),
            standing.monitor())) {
      session.runner().feed(written, numbers).addTarget(write).run().close();
    }
  }
}
