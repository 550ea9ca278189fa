package io.flotilla;

import com.google.common.collect.ImmutableList;
import io.flotilla.internal.graph.Var;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.function.BiFunction;
import java.util.function.Function;
import java.util.stream.IntStream;
import org.tensorflow.ConcreteFunction;
import org.tensorflow.Graph;
import org.tensorflow.Operand;
import org.tensorflow.Operation;
import org.tensorflow.OperationBuilder;
import org.tensorflow.Output;
import org.tensorflow.Session;
import org.tensorflow.Signature;
import org.tensorflow.ndarray.NdArrays;
import org.tensorflow.ndarray.Shape;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.AttrValue;
import org.tensorflow.proto.DataType;
import org.tensorflow.proto.MetaGraphDef;
import org.tensorflow.proto.SavedModel;
import org.tensorflow.proto.SaverDef;
import org.tensorflow.proto.SignatureDef;
import org.tensorflow.proto.TensorInfo;
import org.tensorflow.proto.TensorProto;
import org.tensorflow.proto.TrackableObjectGraphOuterClass.TrackableObjectGraph;
import org.tensorflow.proto.TrackableObjectGraphOuterClass.TrackableObjectGraph.TrackableObject;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TString;
import org.tensorflow.types.family.TType;

/**
 * Writes SavedModels as Python does. The variables are resources with no initializer, and are
 * stored under keys that are not their names. All else is in functions, the saver included.
 */
final class PythonModel {
  /** What a function is given: its arguments, and the handles of all the model's variables. */
  final class Body {
    final Ops tf;
    private final List<Operand<?>> arguments;
    private final List<Operand<?>> handles;

    private Body(Ops tf, List<Operand<?>> arguments, List<Operand<?>> handles) {
      this.tf = tf;
      this.arguments = arguments;
      this.handles = handles;
    }

    Operand<TFloat32> argument(int index) {
      return arguments.get(index).asOutput().expect(TFloat32.class);
    }

    Operand<?> handle(String name) {
      return handles.get(List.copyOf(shapes.keySet()).indexOf(name));
    }

    Operand<TFloat32> read(String name) {
      return tf.readVariableOp(handle(name), TFloat32.class);
    }

    Operand<TFloat32> dense(String layer, Operand<TFloat32> x) {
      return tf.nn.biasAdd(tf.linalg.matMul(x, read(layer + "/kernel")), read(layer + "/bias"));
    }

    /** Calls a function from this one, and returns its results. */
    List<Operand<TFloat32>> call(Function<Body, List<Operand<?>>> body, Operand<?>... inputs) {
      return resultsOf(
          startCall(tf, tf.scope().makeOpName("call"), List.of(inputs), handles, body).build());
    }

    /** Does the same with a function that XLA compiles, as under {@code jit_compile}. */
    List<Operand<TFloat32>> compiledCall(
        Function<Body, List<Operand<?>>> body, Operand<?>... inputs) {
      return resultsOf(
          startCall(tf, tf.scope().makeOpName("call"), List.of(inputs), handles, body)
              .setAttr("_XlaMustCompile", true)
              .build());
    }

    private List<Operand<TFloat32>> resultsOf(Operation call) {
      return IntStream.range(0, call.numOutputs())
          .<Operand<TFloat32>>mapToObj(i -> call.output(i))
          .toList();
    }

    /** Runs one of two functions, which must give one number each. */
    Op branch(
        Operand<?> condition,
        Function<Body, List<Operand<?>>> then,
        Function<Body, List<Operand<?>>> otherwise,
        Operand<?>... inputs) {
      List<Operand<?>> all =
          ImmutableList.<Operand<?>>builder().add(inputs).addAll(handles).build();
      try (ConcreteFunction first = attach(tf, all, inputs.length, then);
          ConcreteFunction second = attach(tf, all, inputs.length, otherwise)) {
        Operation branch =
            tf.scope()
                .opBuilder("If", "If")
                .addInput(condition.asOutput())
                .addInputList(all.stream().map(Operand::asOutput).toArray(Output<?>[]::new))
                .setAttr("Tout", new DataType[] {DataType.DT_FLOAT})
                .setAttr("then_branch", first)
                .setAttr("else_branch", second)
                .build();
        return () -> branch;
      }
    }
  }

  private final Map<String, Shape> shapes = new LinkedHashMap<>();
  private final List<String> notTrainable = new ArrayList<>();
  private final Map<String, List<String>> inputs = new LinkedHashMap<>();
  private final Map<String, Function<Body, List<Operand<?>>>> bodies = new LinkedHashMap<>();
  private final List<String> integers = new ArrayList<>();
  private int functions;
  private boolean hasLists = true;
  private boolean hasCopies;
  private boolean isKeras3Layer;

  PythonModel weight(String name, long... shape) {
    shapes.put(name, Shape.of(shape));
    return this;
  }

  PythonModel notTrainable(String name, long... shape) {
    notTrainable.add(name);
    return weight(name, shape);
  }

  /** Adds a variable of 64-bit integers, which all start as 7. */
  PythonModel integers(String name, long... shape) {
    integers.add(name);
    return notTrainable(name, shape);
  }

  /** Leaves out Keras's lists, as a plain {@code tf.Module} does. */
  PythonModel withoutLists() {
    hasLists = false;
    return this;
  }

  /**
   * Has the attributes of a layer of Keras 3 in place of lists, as tf.saved_model.save leaves it.
   */
  PythonModel asKeras3Layer() {
    isKeras3Layer = true;
    return withoutLists();
  }

  /**
   * Gives each variable the three handles of an older Keras 3: NAME is dead, NAME_1 is live, and
   * the lists have a copy, Variable_N.
   */
  PythonModel withThreeHandles() {
    hasCopies = true;
    return this;
  }

  PythonModel dense(String layer, long in, long out) {
    return weight(layer + "/kernel", in, out).weight(layer + "/bias", out);
  }

  /** Adds a signature: a call of this name, whose inputs are the placeholders NAME_INPUT. */
  PythonModel signature(String name, List<String> names, Function<Body, List<Operand<?>>> body) {
    inputs.put(name, names);
    bodies.put(name, body);
    return this;
  }

  /** Writes the model, with seeded values from 0.1 to 0.9 in its variables. */
  Path write(Path directory) throws IOException {
    try (Graph graph = new Graph();
        Session session = new Session(graph)) {
      Ops tf = Ops.create(graph);
      List<Var> live = shapes.keySet().stream().map(name -> declare(tf, name)).toList();
      List<Var> variables = new ArrayList<>(live);
      if (hasCopies) {
        live.forEach(v -> variables.add(addCopy(tf, v, "Variable_" + live.indexOf(v))));
      }
      List<Operand<?>> handles = live.stream().<Operand<?>>map(Var::handle).toList();
      List<Operand<?>> saved = variables.stream().<Operand<?>>map(Var::handle).toList();
      MetaGraphDef.Builder model = MetaGraphDef.newBuilder();
      bodies.keySet().forEach(name -> model.putSignatureDef(name, addSignature(tf, name, handles)));
      Operand<TString> filename = tf.withName("saver_filename").placeholder(TString.class);
      startCall(tf, "save", List.of(filename, objectGraph(graph)), saved, f -> save(f, variables))
          .build();
      startCall(tf, "restore", List.of(filename), saved, f -> restore(f, variables)).build();
      model
          .setGraphDef(graph.toGraphDef())
          .setMetaInfoDef(MetaGraphDef.MetaInfoDef.newBuilder().addTags("serve"))
          .setSaverDef(
              SaverDef.newBuilder()
                  .setFilenameTensorName("saver_filename:0")
                  .setSaveTensorName("save:0")
                  .setRestoreOpName("restore"));

      Random random = new Random(1);
      for (Var v : variables) {
        session.run(
            v.assign(tf, v.isFloat() ? Randoms.constant(tf, random, v.shape()) : v.filled(tf, 7)));
      }
      Path prefix = Files.createDirectories(directory.resolve("variables")).resolve("variables");
      try (TString name = TString.scalarOf(prefix.toString())) {
        session.runner().feed(filename, name).addTarget("save").run().close();
      }
      Files.write(
          directory.resolve("saved_model.pb"),
          SavedModel.newBuilder().addMetaGraphs(model).build().toByteArray());
      return directory;
    }
  }

  private Var declare(Ops tf, String name) {
    DataType type = integers.contains(name) ? DataType.DT_INT64 : DataType.DT_FLOAT;
    Var first = Var.declare(tf, name, type, shapes.get(name), true);
    return hasCopies ? Var.declare(tf, name, type, shapes.get(name), true) : first;
  }

  private static Var addCopy(Ops tf, Var live, String name) {
    Var copy = Var.declare(tf, name, live.dataType(), live.shape(), true);
    Operation read =
        live.op()
            .env()
            .opBuilder("ReadVariableOp", name + "/Initializer/ReadVariableOp", tf.scope())
            .addInput(live.handle())
            .setAttr("dtype", live.dataType())
            .build();
    copy.assign(tf, read.output(0));
    return copy;
  }

  private SignatureDef addSignature(Ops tf, String name, List<Operand<?>> handles) {
    SignatureDef.Builder signature = SignatureDef.newBuilder();
    List<Operand<?>> placeholders = new ArrayList<>();
    for (String input : inputs.get(name)) {
      placeholders.add(tf.withName(name + "_" + input).placeholder(TFloat32.class));
      signature.putInputs(input, floats(name + "_" + input + ":0"));
    }
    startCall(tf, name, placeholders, handles, bodies.get(name)).build();
    return signature.putOutputs("output", floats(name + ":0")).build();
  }

  private static TensorInfo floats(String name) {
    return TensorInfo.newBuilder().setName(name).setDtype(DataType.DT_FLOAT).build();
  }

  private OperationBuilder startCall(
      Ops tf,
      String name,
      List<Operand<?>> arguments,
      List<Operand<?>> handles,
      Function<Body, List<Operand<?>>> body) {
    List<Operand<?>> all =
        ImmutableList.<Operand<?>>builder().addAll(arguments).addAll(handles).build();
    List<DataType> types = new ArrayList<>();
    Function<Body, List<Operand<?>>> noting =
        f -> {
          List<Operand<?>> results = body.apply(f);
          results.forEach(result -> types.add(result.asOutput().dataType()));
          return results;
        };
    try (ConcreteFunction function = attach(tf, all, arguments.size(), noting)) {
      Graph graph = (Graph) tf.scope().env();
      return graph
          .opBuilder("StatefulPartitionedCall", name, tf.scope())
          .addInputList(all.stream().map(Operand::asOutput).toArray(Output<?>[]::new))
          .setAttr("Tout", types.toArray(DataType[]::new))
          .setAttr("f", function);
    }
  }

  /** Adds a function to the graph. It takes some arguments, and then handles. */
  private ConcreteFunction attach(
      Ops tf, List<Operand<?>> like, int arguments, Function<Body, List<Operand<?>>> body) {
    ConcreteFunction function =
        define(
            "function_" + functions++,
            like,
            (inner, given) ->
                body.apply(
                    new Body(
                        inner,
                        given.subList(0, arguments),
                        given.subList(arguments, like.size()))));
    tf.scope().env().attachFunction(function);
    return function;
  }

  /** Defines a function whose parameters have the types of some tensors. */
  static ConcreteFunction define(
      String name,
      List<Operand<?>> like,
      BiFunction<Ops, List<Operand<?>>, List<Operand<?>>> body) {
    return ConcreteFunction.create(tf -> {
      Signature.Builder signature = Signature.builder().key(name).methodName(name);
      List<Operand<?>> parameters = new ArrayList<>();
      for (Operand<?> tensor : like) {
        String parameter = "arg%03d".formatted(parameters.size());
        Output<?> placeholder =
            tf.scope()
                .opBuilder("Placeholder", parameter)
                .setAttr("dtype", tensor.asOutput().dataType())
                .build()
                .output(0);
        signature.input(parameter, placeholder);
        parameters.add(placeholder);
      }
      List<Operand<?>> results = body.apply(tf, parameters);
      IntStream.range(0, results.size())
          .forEach(i -> signature.output("result" + i, tf.identity(results.get(i))));
      return signature.build();
    });
  }

  private List<Operand<?>> save(Body f, List<Var> variables) {
    Operand<TString> filename = f.arguments.get(0).asOutput().expect(TString.class);
    List<Operand<?>> values =
        IntStream.range(0, variables.size())
            .<Operand<?>>mapToObj(
                i -> f.tf.readVariableOp(f.handles.get(i), variables.get(i).type()))
            .toList();
    Op written = f.tf.train.save(filename, keys(f.tf), slices(f.tf), values);
    return List.of(f.tf.withControlDependencies(written).identity(filename));
  }

  private List<Operand<?>> restore(Body f, List<Var> variables) {
    Operand<TString> filename = f.arguments.get(0).asOutput().expect(TString.class);
    List<Class<? extends TType>> types =
        variables.stream().<Class<? extends TType>>map(Var::type).toList();
    List<Output<?>> values =
        f.tf.train.restore(filename, keys(f.tf), slices(f.tf), types).tensors();
    List<Op> assigns =
        IntStream.range(0, values.size())
            .<Op>mapToObj(
                i -> f.tf.assignVariableOp(f.handles.get(i), f.tf.identity(values.get(i))))
            .toList();
    return List.of(f.tf.withControlDependencies(assigns).identity(filename));
  }

  private Operand<TString> keys(Ops tf) {
    return tf.constant(
        NdArrays.vectorOfObjects(
            IntStream.range(0, savedCount()).mapToObj(PythonModel::keyOf).toArray(String[]::new)));
  }

  private Operand<TString> slices(Ops tf) {
    return tf.constant(
        NdArrays.vectorOfObjects(Collections.nCopies(savedCount(), "").toArray(String[]::new)));
  }

  private int savedCount() {
    return hasCopies ? 2 * shapes.size() : shapes.size();
  }

  private static String keyOf(int index) {
    return "variables/%d/.ATTRIBUTES/VARIABLE_VALUE".formatted(index);
  }

  /** The tree has the model, its list of all variables, its list of trainable ones, and those. */
  private Operand<?> objectGraph(Graph graph) {
    TrackableObjectGraph.Builder tree = TrackableObjectGraph.newBuilder();
    TrackableObject.Builder model = tree.addNodesBuilder();
    if (hasLists) {
      model.addChildrenBuilder().setNodeId(1).setLocalName("variables");
      model.addChildrenBuilder().setNodeId(2).setLocalName("trainable_variables");
    } else if (isKeras3Layer) {
      model.addChildrenBuilder().setNodeId(1).setLocalName("_inbound_nodes");
      model.addChildrenBuilder().setNodeId(1).setLocalName("_losses");
    }
    int index = savedCount() - shapes.size();
    TrackableObject.Builder all = tree.addNodesBuilder();
    TrackableObject.Builder trainable = tree.addNodesBuilder();
    for (String name : shapes.keySet()) {
      all.addChildrenBuilder().setNodeId(tree.getNodesCount());
      if (!notTrainable.contains(name)) {
        trainable.addChildrenBuilder().setNodeId(tree.getNodesCount());
      }
      tree.addNodesBuilder().addAttributesBuilder().setCheckpointKey(keyOf(index++));
    }
    TensorProto.Builder text =
        TensorProto.newBuilder()
            .setDtype(DataType.DT_STRING)
            .addStringVal(tree.build().toByteString());
    return graph
        .opBuilder("Const", "object_graph", graph.baseScope())
        .setAttr("dtype", DataType.DT_STRING)
        .setAttr("value", AttrValue.newBuilder().setTensor(text).build())
        .build()
        .output(0);
  }
}
