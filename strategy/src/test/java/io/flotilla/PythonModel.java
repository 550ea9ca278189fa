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
      Operation call = addCall(tf, tf.scope().makeOpName("call"), List.of(inputs), handles, body);
      return IntStream.range(0, call.numOutputs())
          .<Operand<TFloat32>>mapToObj(i -> call.output(i))
          .toList();
    }
  }

  private final Map<String, Shape> shapes = new LinkedHashMap<>();
  private final List<String> notTrainable = new ArrayList<>();
  private final Map<String, List<String>> inputs = new LinkedHashMap<>();
  private final Map<String, Function<Body, List<Operand<?>>>> bodies = new LinkedHashMap<>();
  private int functions;

  PythonModel weight(String name, long... shape) {
    shapes.put(name, Shape.of(shape));
    return this;
  }

  PythonModel notTrainable(String name, long... shape) {
    notTrainable.add(name);
    return weight(name, shape);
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
      List<Var> variables =
          shapes.keySet().stream()
              .map(name -> Var.declare(tf, name, DataType.DT_FLOAT, shapes.get(name), true))
              .toList();
      List<Operand<?>> handles = variables.stream().<Operand<?>>map(Var::handle).toList();
      MetaGraphDef.Builder model = MetaGraphDef.newBuilder();
      bodies.keySet().forEach(name -> model.putSignatureDef(name, addSignature(tf, name, handles)));
      Operand<TString> filename = tf.withName("saver_filename").placeholder(TString.class);
      addCall(tf, "save", List.of(filename, objectGraph(graph)), handles, this::save);
      addCall(tf, "restore", List.of(filename), handles, this::restore);
      model
          .setGraphDef(graph.toGraphDef())
          .setMetaInfoDef(MetaGraphDef.MetaInfoDef.newBuilder().addTags("serve"))
          .setSaverDef(
              SaverDef.newBuilder()
                  .setFilenameTensorName("saver_filename:0")
                  .setSaveTensorName("save:0")
                  .setRestoreOpName("restore"));

      Random random = new Random(1);
      variables.forEach(v -> session.run(v.assign(tf, Randoms.constant(tf, random, v.shape()))));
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

  private SignatureDef addSignature(Ops tf, String name, List<Operand<?>> handles) {
    SignatureDef.Builder signature = SignatureDef.newBuilder();
    List<Operand<?>> placeholders = new ArrayList<>();
    for (String input : inputs.get(name)) {
      placeholders.add(tf.withName(name + "_" + input).placeholder(TFloat32.class));
      signature.putInputs(input, floats(name + "_" + input + ":0"));
    }
    addCall(tf, name, placeholders, handles, bodies.get(name));
    return signature.putOutputs("output", floats(name + ":0")).build();
  }

  private static TensorInfo floats(String name) {
    return TensorInfo.newBuilder().setName(name).setDtype(DataType.DT_FLOAT).build();
  }

  private Operation addCall(
      Ops tf,
      String name,
      List<Operand<?>> arguments,
      List<Operand<?>> handles,
      Function<Body, List<Operand<?>>> body) {
    List<Operand<?>> all =
        ImmutableList.<Operand<?>>builder().addAll(arguments).addAll(handles).build();
    int split = arguments.size();
    List<DataType> types = new ArrayList<>();
    try (ConcreteFunction function =
        define(
            "function_" + functions++,
            all,
            (inner, given) -> {
              List<Operand<?>> results =
                  body.apply(
                      new Body(inner, given.subList(0, split), given.subList(split, all.size())));
              results.forEach(result -> types.add(result.asOutput().dataType()));
              return results;
            })) {
      Graph graph = (Graph) tf.scope().env();
      graph.attachFunction(function);
      return graph
          .opBuilder("StatefulPartitionedCall", name, tf.scope())
          .addInputList(all.stream().map(Operand::asOutput).toArray(Output<?>[]::new))
          .setAttr("Tout", types.toArray(DataType[]::new))
          .setAttr("f", function)
          .build();
    }
  }

  /** Defines a function whose parameters have the types of some tensors. */
  static ConcreteFunction define(
      String name,
      List<Operand<?>> like,
      BiFunction<Ops, List<Operand<?>>, List<Operand<?>>> body) {
    return ConcreteFunction.create(
        tf -> {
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

  private List<Operand<?>> save(Body f) {
    Operand<TString> filename = f.arguments.get(0).asOutput().expect(TString.class);
    List<Operand<?>> values = shapes.keySet().stream().<Operand<?>>map(f::read).toList();
    Op written = f.tf.train.save(filename, keys(f.tf), slices(f.tf), values);
    return List.of(f.tf.withControlDependencies(written).identity(filename));
  }

  private List<Operand<?>> restore(Body f) {
    Operand<TString> filename = f.arguments.get(0).asOutput().expect(TString.class);
    List<Class<? extends TType>> types = Collections.nCopies(shapes.size(), TFloat32.class);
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
        NdArrays.vectorOfObjects(shapes.keySet().stream().map(this::keyOf).toArray(String[]::new)));
  }

  private Operand<TString> slices(Ops tf) {
    return tf.constant(
        NdArrays.vectorOfObjects(Collections.nCopies(shapes.size(), "").toArray(String[]::new)));
  }

  private String keyOf(String name) {
    return "variables/%d/.ATTRIBUTES/VARIABLE_VALUE"
        .formatted(List.copyOf(shapes.keySet()).indexOf(name));
  }

  /** The tree has the model, its list of all variables, its list of trainable ones, and those. */
  private Operand<?> objectGraph(Graph graph) {
    TrackableObjectGraph.Builder tree = TrackableObjectGraph.newBuilder();
    TrackableObject.Builder model = tree.addNodesBuilder();
    model.addChildrenBuilder().setNodeId(1).setLocalName("variables");
    model.addChildrenBuilder().setNodeId(2).setLocalName("trainable_variables");
    TrackableObject.Builder all = tree.addNodesBuilder();
    TrackableObject.Builder trainable = tree.addNodesBuilder();
    for (String name : shapes.keySet()) {
      all.addChildrenBuilder().setNodeId(tree.getNodesCount());
      if (!notTrainable.contains(name)) {
        trainable.addChildrenBuilder().setNodeId(tree.getNodesCount());
      }
      tree.addNodesBuilder().addAttributesBuilder().setCheckpointKey(keyOf(name));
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
