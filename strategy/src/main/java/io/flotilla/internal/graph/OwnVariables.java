package io.flotilla.internal.graph;

import com.google.common.collect.BiMap;
import com.google.common.collect.HashBiMap;
import io.flotilla.ops.internal.Exchange;
import java.util.List;
import org.jspecify.annotations.Nullable;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.DataType;

/**
 * Variables that an option keeps for itself, each made at zero when it is first asked for. Their
 * names and their order are part of the checkpoint format.
 */
public final class OwnVariables {
  private record Key(String name, @Nullable Var beside) {}

  private final Ops tf;
  private final BiMap<Key, Var> made = HashBiMap.create();

  /** Makes its variables in the given scope. */
  public OwnVariables(Ops tf) {
    this.tf = tf;
  }

  /** Returns a 64-bit integer in host memory. */
  public Var counter(String name) {
    return onHost(name, DataType.DT_INT64, Shape.scalar());
  }

  /** Returns a variable in host memory. */
  public Var onHost(String name, DataType type, Shape shape) {
    return onHost(new Key(name, null), type, shape);
  }

  /** Returns a variable in host memory with the type and the shape of another. */
  public Var companionOnHost(String name, Var of) {
    return onHost(new Key(name, of), of.dataType(), of.shape());
  }

  /** Returns a variable with the type, the shape and the device of another. */
  public Var companion(String name, Var of) {
    return companion(name, of, of.shape());
  }

  /** Returns a variable with the type and the device of another. */
  public Var companion(String name, Var of, Shape shape) {
    return made.computeIfAbsent(
        new Key(name, of), key -> of.companion(tf, tf.scope().makeOpName(name), false, shape));
  }

  /** Returns a vector of booleans in host memory, which unlike the others starts as true. */
  public Var mask(String name, long length) {
    return made.computeIfAbsent(
        new Key(name, null),
        key -> {
          Ops init = tf.withDevice(Exchange.HOST).withInitScope();
          Var mask =
              Var.declare(
                  init, tf.scope().makeOpName(name), DataType.DT_BOOL, Shape.of(length), false);
          mask.assign(init, mask.filled(tf, 1));
          return mask;
        });
  }

  /** Returns the variable whose companion a variable is, or else that variable itself. */
  public Var ownerOf(Var variable) {
    Key key = made.inverse().get(variable);
    return key == null || key.beside == null ? variable : key.beside;
  }

  /** Returns all of them, in the order in which they were made. */
  public List<Var> all() {
    return List.copyOf(made.values());
  }

  private Var onHost(Key key, DataType type, Shape shape) {
    return made.computeIfAbsent(
        key,
        unused ->
            Var.zeros(
                tf.withDevice(Exchange.HOST), tf.scope().makeOpName(key.name), type, shape, false));
  }
}
