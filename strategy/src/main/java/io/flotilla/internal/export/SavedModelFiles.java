package io.flotilla.internal.export;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.stream.Collectors.toSet;

import io.flotilla.internal.graph.Graphs;
import io.flotilla.internal.graph.Var;
import io.flotilla.internal.roles.Handles;
import io.flotilla.internal.storage.Locations;
import io.flotilla.internal.storage.Storage;
import io.flotilla.ops.internal.Exchange;
import io.flotilla.transport.internal.group.Scratch;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Stream;
import org.tensorflow.Graph;
import org.tensorflow.SavedModelBundle;
import org.tensorflow.Session;
import org.tensorflow.op.Op;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.CollectionDef;
import org.tensorflow.proto.MetaGraphDef;
import org.tensorflow.proto.NodeDef;
import org.tensorflow.proto.SavedModel;
import org.tensorflow.proto.SaverDef;
import org.tensorflow.types.TString;

/** Writes and mends the files of SavedModels, on one worker. */
public final class SavedModelFiles {
  /** The scope of the ops that writing adds to a graph. */
  static final String SCOPE = "export";

  private static final String MAIN_OP = "saved_model_main_op";
  private static final String ASSETS = "assets";
  private static final String GRAPH = "saved_model.pb";
  private static final String VARIABLES = "variables";

  private static final String FINGERPRINT = "fingerprint.pb";

  private interface Writing {
    void to(Path localDirectory) throws IOException;
  }

  private SavedModelFiles() {}

  /** Exports what a session needs to serve some signatures. */
  public static void export(Session session, Path directory, Signatures signatures)
      throws IOException {
    publish(directory, local -> exportLocally(session, local, signatures));
  }

  private static void exportLocally(Session session, Path directory, Signatures signatures)
      throws IOException {
    Graph graph = session.graph();
    Resources resources = new Resources(session, signatures.ops());
    List<Op> initOps = resources.initOps().stream().<Op>map(op -> () -> op).toList();
    ServingGraph serving =
        new ServingGraph(
            graph, Stream.<Op>concat(signatures.tensors().stream(), initOps.stream()).toList());
    Ops tf = Graphs.newScope(graph, SCOPE);
    SaverDef saver = ExportSaver.build(tf, serving.sources(), resources.storedTables());
    Op init = tf.withControlDependencies(initOps).withName("init").noOp();

    MetaGraphDef.Builder model =
        MetaGraphDef.newBuilder().setGraphDef(serving.toGraphDef()).setSaverDef(saver);
    model.getMetaInfoDefBuilder().addTags(SavedModelBundle.DEFAULT_TAG);
    signatures.addTo(model);
    if (!initOps.isEmpty()) {
      // Python takes an init op with assets only from here, unless the model has an object graph.
      CollectionDef.Builder ops = CollectionDef.newBuilder();
      ops.getNodeListBuilder().addValue(init.op().name());
      model.putCollectionDef(MAIN_OP, ops.build());
    }
    for (Map.Entry<String, Path> asset : resources.assets().entrySet()) {
      String name = asset.getValue().getFileName().toString();
      Storage.copyInto(List.of(asset.getValue()), directory.resolve(ASSETS));
      model
          .addAssetFileDefBuilder()
          .setFilename(name)
          .getTensorInfoBuilder()
          .setName(asset.getKey() + ":0");
    }
    save(session, saver, directory);
    write(directory, SavedModel.newBuilder().setSavedModelSchemaVersion(1).addMetaGraphs(model));
  }

  /** Turns each exchange op into an identity, and returns whether there was one. */
  public static boolean repair(Path directory) throws IOException {
    SavedModel.Builder model = read(directory);
    List<NodeDef.Builder> exchanges = exchangesOf(model);
    exchanges.forEach(Exchange::makeIdentity);
    if (!exchanges.isEmpty()) {
      write(directory, model);
    }
    return !exchanges.isEmpty();
  }

  /**
   * Returns the saver of the model that a graph was loaded from, which must have all its weights.
   */
  public static SaverDef saverOf(Graph graph, Path original, List<Var> weights) throws IOException {
    for (MetaGraphDef model : read(original).getMetaGraphsList()) {
      Set<String> nodes =
          model.getGraphDef().getNodeList().stream().map(NodeDef::getName).collect(toSet());
      if (model.hasSaverDef() && nodes.stream().allMatch(name -> graph.operation(name) != null)) {
        List<String> added =
            weights.stream().map(Var::name).filter(name -> !nodes.contains(name)).toList();
        checkArgument(
            added.isEmpty(),
            "The trained variables %s are not in %s, so a copy of it cannot hold them. Use export",
            added,
            original);
        return model.getSaverDef();
      }
    }
    throw new IllegalArgumentException("The session's graph was not loaded from " + original);
  }

  /** Copies a SavedModel, and has its own saver write the session's values into the copy. */
  public static void copyWithWeights(Session session, SaverDef saver, Path original, Path copy)
      throws IOException {
    updateCopies(session);
    publish(
        copy,
        local -> {
          Storage.copyTree(original, local, name -> !name.equals(VARIABLES));
          save(session, saver, local);
        });
  }

  /** Python may read a variable through any of its handles, and the saver writes them all. */
  private static void updateCopies(Session session) {
    Map<Var, Var> copies = Handles.of(session.graph()).copies();
    if (!copies.isEmpty()) {
      Ops tf = Graphs.newScope(session.graph(), SCOPE);
      Session.Runner runner = session.runner();
      copies.forEach((copy, live) -> runner.addTarget(copy.assign(tf, live.read(tf))));
      runner.run().close();
    }
  }

  /**
   * Writes a model where it belongs, or locally and then uploads it. Its graph is the first file to
   * go and the last to come, so a kill in between leaves no mix of two models that would load.
   */
  private static void publish(Path directory, Writing writing) throws IOException {
    if (Locations.isLocal(directory)) {
      writing.to(directory);
      return;
    }
    try (Scratch scratch = new Scratch()) {
      Path local = scratch.resolve("model");
      writing.to(local);
      Map<String, Path> old = Storage.list(directory);
      for (String name : List.of(GRAPH, FINGERPRINT)) {
        Path file = old.get(name);
        if (file != null) {
          Storage.delete(file);
        }
      }
      Storage.copyTree(local, directory, name -> !name.equals(GRAPH));
      Storage.copy(local.resolve(GRAPH), directory.resolve(GRAPH));
    }
  }

  private static void save(Session session, SaverDef saver, Path directory) throws IOException {
    Path prefix = Files.createDirectories(directory.resolve(VARIABLES)).resolve(VARIABLES);
    // The fingerprint is a checksum of the old weights.
    Files.deleteIfExists(directory.resolve(FINGERPRINT));
    try (TString name = TString.scalarOf(prefix.toString())) {
      session
          .runner()
          .feed(saver.getFilenameTensorName(), name)
          .fetch(saver.getSaveTensorName())
          .run()
          .close();
    }
  }

  private static List<NodeDef.Builder> exchangesOf(SavedModel.Builder model) {
    return model.getMetaGraphsBuilderList().stream()
        .flatMap(graph -> graph.getGraphDefBuilder().getNodeBuilderList().stream())
        .filter(Exchange::isExchange)
        .toList();
  }

  private static SavedModel.Builder read(Path directory) throws IOException {
    try {
      return SavedModel.parseFrom(Storage.read(directory.resolve(GRAPH))).toBuilder();
    } catch (IOException e) {
      throw new IOException(directory + " is not a SavedModel: " + e, e);
    }
  }

  private static void write(Path directory, SavedModel.Builder model) throws IOException {
    Storage.write(directory.resolve(GRAPH), model.build().toByteArray());
  }
}
