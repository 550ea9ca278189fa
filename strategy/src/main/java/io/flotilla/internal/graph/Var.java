package io.flotilla.internal.graph;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import com.google.common.collect.ImmutableMap;
import com.google.common.collect.Maps;
import com.google.common.collect.Multimaps;
import com.google.common.collect.Streams;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.stream.IntStream;
import org.tensorflow.Graph;
import org.tensorflow.GraphOperation;
import org.tensorflow.Operand;
import org.tensorflow.Operation;
import org.tensorflow.OperationBuilder;
import org.tensorflow.Output;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.DataType;
import org.tensorflow.types.TBfloat16;
import org.tensorflow.types.TBool;
import org.tensorflow.types.TFloat16;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TFloat64;
import org.tensorflow.types.TInt32;
import org.tensorflow.types.TInt64;
import org.tensorflow.types.TString;
import org.tensorflow.types.TUint16;
import org.tensorflow.types.TUint8;
import org.tensorflow.types.family.TNumber;
import org.tensorflow.types.family.TType;

/** A variable of either kind: a {@code VariableV2}, or the handle of a resource variable. */
public record Var(GraphOperation op) {
  static final String REFERENCE = "VariableV2";
  static final String RESOURCE = "VarHandleOp";

  private static final ImmutableMap<DataType, Class<? extends TType>> TYPES =
      ImmutableMap.<DataType, Class<? extends TType>>builder()
          .put(DataType.DT_FLOAT, TFloat32.class)
          .put(DataType.DT_DOUBLE, TFloat64.class)
          .put(DataType.DT_HALF, TFloat16.class)
          .put(DataType.DT_BFLOAT16, TBfloat16.class)
          .put(DataType.DT_INT32, TInt32.class)
          .put(DataType.DT_INT64, TInt64.class)
          .put(DataType.DT_UINT8, TUint8.class)
          .put(DataType.DT_UINT16, TUint16.class)
          .put(DataType.DT_BOOL, TBool.class)
          .put(DataType.DT_STRING, TString.class)
          .buildOrThrow();

  /** Returns every variable of a graph, in the order of their names. */
  public static List<Var> all(Graph graph) {
    return Streams.stream(graph.operations())
        .filter(Var::isVariable)
        .map(Var::new)
        .sorted(Comparator.comparing(Var::name))
        .toList();
  }

  /** Returns the variable that an operand is, or refuses it by name. */
  public static Var of(Operand<?> variable) {
    checkArgument(
        variable.op() instanceof GraphOperation op && isVariable(op),
        "'%s' is a %s, not a variable of a graph",
        variable.op().name(),
        variable.op().type());
    return new Var((GraphOperation) variable.op());
  }

  /** Adds a variable that starts at zero, on the device of the given scope. */
  public static Var zeros(Ops tf, String name, DataType type, Shape shape, boolean resource) {
    Var variable = declare(tf.withInitScope(), name, type, shape, resource);
    variable.assign(tf.withInitScope(), variable.zero(tf));
    return variable;
  }

  /** Adds a variable with no initial value. A name that is taken gets a number. */
  public static Var declare(Ops tf, String name, DataType type, Shape shape, boolean resource) {
    Graph graph = (Graph) tf.scope().env();
    String unique = name;
    for (int i = 1; graph.operation(unique) != null; i++) {
      unique = name + "_" + i;
    }
    return new Var(
        graph
            .opBuilder(resource ? RESOURCE : REFERENCE, unique, tf.scope())
            .setAttr("dtype", type)
            .setAttr("shape", shape)
            .setAttr("shared_name", unique)
            .build());
  }

  /** Views an operand as one of any type, as befits code that handles all alike. */
  @SuppressWarnings("unchecked")
  public static Operand<TType> untyped(Operand<?> operand) {
    return (Operand<TType>) operand;
  }

  /** Returns whether an op is a variable of either kind. */
  public static boolean isVariable(Operation op) {
    return op.type().equals(REFERENCE) || op.type().equals(RESOURCE);
  }

  static boolean isFloat(DataType type) {
    return switch (type) {
      case DT_FLOAT, DT_DOUBLE, DT_HALF, DT_BFLOAT16 -> true;
      default -> false;
    };
  }

  /** Returns its name, which is also its key in a checkpoint. */
  public String name() {
    return op.name();
  }

  /** Returns whether it is a resource variable. */
  public boolean isResource() {
    return op.type().equals(RESOURCE);
  }

  /** Returns whether it has one of the four floating-point types. */
  public boolean isFloat() {
    return isFloat(dataType());
  }

  /** Returns whether it has an integer type, be that one that TensorFlow-Java has no class for. */
  public boolean isInteger() {
    return dataType().name().matches("DT_U?INT\\d+");
  }

  /** Returns the type of its elements. */
  public DataType dataType() {
    return op.attributes().getAttrType("dtype");
  }

  /** Returns the class of its elements. */
  public Class<? extends TType> type() {
    Class<? extends TType> type = TYPES.get(dataType());
    checkArgument(
        type != null,
        "The variable '%s' has the type %s, which is not supported",
        name(),
        dataType());
    return requireNonNull(type);
  }

  /** Returns its shape. */
  public Shape shape() {
    return op.attributes().getAttrShape("shape");
  }

  /** Returns the reference or handle that update ops take. */
  public Output<TType> handle() {
    return op.output(0);
  }

  /** Returns a scope that places ops on this variable's device. */
  public Ops beside(Ops tf) {
    return Placement.on(tf, Placement.deviceOf(this));
  }

  /** Adds a variable like this one that starts at zero, on the same device. */
  public Var companion(Ops tf, String name, boolean resource) {
    return companion(tf, name, resource, shape());
  }

  Var companion(Ops tf, String name, boolean resource, Shape shape) {
    checkArgument(
        !shape().hasUnknownDimension(),
        "The variable '%s' has the shape %s, which must be fully known",
        name(),
        shape());
    return zeros(beside(tf), name, dataType(), shape, resource);
  }

  /** Reads it on its own device, once the scope's control dependencies are met. */
  public Operand<TType> read(Ops tf) {
    return isResource()
        ? builder(beside(tf), "ReadVariableOp")
            .addInput(handle())
            .setAttr("dtype", dataType())
            .build()
            .output(0)
        : beside(tf).identity(handle());
  }

  /** Reads many variables, with one op for all the plain ones of a device. It keeps their order. */
  public static Map<Var, Operand<TType>> read(Ops tf, List<Var> variables) {
    Map<Var, Operand<TType>> values = new HashMap<>();
    Multimaps.index(variables.stream().filter(v -> !v.isResource()).toList(), Placement::deviceOf)
        .asMap()
        .values()
        .forEach(group -> {
          List<Var> plain = List.copyOf(group);
          List<Output<?>> read =
              plain
                  .get(0)
                  .beside(tf)
                  .identityN(plain.stream().<Operand<?>>map(Var::handle).toList())
                  .output();
          IntStream.range(0, plain.size())
              .forEach(i -> values.put(plain.get(i), untyped(read.get(i))));
        });
    return Maps.toMap(variables, v -> values.computeIfAbsent(v, resource -> resource.read(tf)));
  }

  /** Sets it. */
  public Op assign(Ops tf, Operand<?> value) {
    return isResource()
        ? beside(tf).assignVariableOp(handle(), value)
        : beside(tf).assign(handle(), untyped(value));
  }

  /** Adds a value of its shape to it. The value is cast to its type. */
  public void add(Ops tf, Operand<?> value) {
    Output<?> cast =
        builder(tf, "Cast")
            .addInput(value.asOutput())
            .setAttr("DstT", dataType())
            .build()
            .output(0);
    builder(beside(tf), isResource() ? "AssignAddVariableOp" : "AssignAdd")
        .addInput(handle())
        .addInput(cast)
        .build();
  }

  /** The generated methods take a class, and the seeds of some models have a type that has none. */
  private static OperationBuilder builder(Ops tf, String type) {
    return tf.scope().opBuilder(type, type);
  }

  /** Returns zeros of its type and shape. */
  public Operand<TType> zero(Ops tf) {
    return filled(tf, 0);
  }

  /** Returns one value in its type and shape. */
  public Operand<TType> filled(Ops tf, float value) {
    Ops here = beside(tf);
    Operand<? extends TNumber> lengths = Placement.lengths(here, shape().asArray());
    return untyped(here.fill(lengths, here.dtypes.cast(here.constant(value), type())));
  }
}
