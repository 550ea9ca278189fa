package io.flotilla.internal.export;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.stream.Collectors.toSet;

import io.flotilla.internal.graph.Saver;
import io.flotilla.internal.graph.Var;
import io.flotilla.ops.internal.Exchange;
import java.io.IOException;
import java.nio.file.FileVisitOption;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.util.List;
import java.util.Set;
import java.util.stream.Stream;
import org.tensorflow.Graph;
import org.tensorflow.SavedModelBundle;
import org.tensorflow.Session;
import org.tensorflow.Signature;
import org.tensorflow.op.Ops;
import org.tensorflow.proto.MetaGraphDef;
import org.tensorflow.proto.NodeDef;
import org.tensorflow.proto.SavedModel;
import org.tensorflow.proto.SaverDef;
import org.tensorflow.types.TString;

/** Writes and mends the files of SavedModels, on one worker. */
public final class SavedModelFiles {
  private static final String GRAPH = "saved_model.pb";
  private static final String VARIABLES = "variables";

  private SavedModelFiles() {}

  /** Exports a session's graph. The graph's own saver may be older than some of its variables. */
  public static void export(Session session, Path directory, Signature... signatures)
      throws IOException {
    Graph graph = session.graph();
    Saver saver = Saver.build(graph, Ops.create(graph).withSubScope("export"));
    SavedModelBundle.exporter(directory.toString())
        .withSession(session)
        .withSignatures(signatures)
        .export();
    saver.run(session, saver.save(), directory.resolve(VARIABLES).resolve(VARIABLES));
    SavedModel.Builder model = read(directory);
    model.getMetaGraphsBuilderList().forEach(each -> each.setSaverDef(saver.toSaverDef()));
    exchangesOf(model).forEach(Exchange::makeIdentity);
    write(directory, model);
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
    try (Stream<Path> walk = Files.walk(original, FileVisitOption.FOLLOW_LINKS)) {
      for (Path file : walk.filter(Files::isRegularFile).toList()) {
        Path name = original.relativize(file);
        // The fingerprint is a checksum of the old weights.
        if (!name.startsWith(VARIABLES) && !name.toString().equals("fingerprint.pb")) {
          Files.createDirectories(copy.resolve(name).toAbsolutePath().getParent());
          Files.write(copy.resolve(name), Files.readAllBytes(file));
        }
      }
    }
    Path prefix = Files.createDirectories(copy.resolve(VARIABLES)).resolve(VARIABLES);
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
      return SavedModel.parseFrom(Files.readAllBytes(directory.resolve(GRAPH))).toBuilder();
    } catch (IOException e) {
      throw new IOException(directory + " is not a SavedModel: " + e, e);
    }
  }

  private static void write(Path directory, SavedModel.Builder model) throws IOException {
    Path written = Files.write(directory.resolve(GRAPH + ".new"), model.build().toByteArray());
    Files.move(written, directory.resolve(GRAPH), StandardCopyOption.ATOMIC_MOVE);
  }
}
