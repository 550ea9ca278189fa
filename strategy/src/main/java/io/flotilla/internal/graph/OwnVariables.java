package io.flotilla.internal.graph;

import com.google.common.collect.BiMap;
import com.google.common.collect.HashBiMap;
import com.google.common.primitives.Longs;
import io.flotilla.ops.internal.Exchange;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.DataType;

/**
 * Variables that an option keeps for itself, each made at zero when it is first asked for. Their
 * names are part of the checkpoint format. The companion of a variable is named after it, as in
 * {@code flotilla/anchor_of/dense/kernel}, so it finds its owner whatever else is trained.
 */
public final class OwnVariables {
  /** Comes between a companion's kind and the name of its owner. */
  static final String OF = "_of/";

  private record Key(String name, @Nullable Var beside) {}

  private final Ops tf;
  private final String scope;
  private final BiMap<Key, Var> made = HashBiMap.create();

  /** Makes its variables in the given scope. */
  public OwnVariables(Ops tf) {
    this.tf = tf;
    String any = tf.scope().makeOpName("own");
    scope = any.substring(0, any.lastIndexOf('/') + 1);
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
        new Key(name, of), key -> of.companion(tf, nameOf(key, shape), false, shape));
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

  /** Returns what a checkpoint needs to know of those that belong to another variable. */
  List<OptionVariables.Companion> companions() {
    List<OptionVariables.Companion> companions = new ArrayList<>();
    made.forEach((key, variable) -> {
      if (key.beside != null) {
        companions.add(new OptionVariables.Companion(variable.name(), key.name, key.beside.name()));
      }
    });
    return companions;
  }

  /** Returns how all their names start. */
  String scope() {
    return scope;
  }

  /** A companion of another shape than its owner's says so, so that no checkpoint mixes them. */
  private String nameOf(Key key, Shape shape) {
    if (key.beside == null) {
      return tf.scope().makeOpName(key.name);
    }
    String name = scope + key.name + OF + key.beside.name();
    return shape.equals(key.beside.shape()) ? name : name + "/" + Longs.join("x", shape.asArray());
  }

  private Var onHost(Key key, DataType type, Shape shape) {
    return made.computeIfAbsent(
        key,
        unused -> Var.zeros(tf.withDevice(Exchange.HOST), nameOf(key, shape), type, shape, false));
  }
}
