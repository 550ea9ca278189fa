package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;

import io.flotilla.ops.internal.Exchange;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.util.List;
import org.tensorflow.SavedModelBundle;
import org.tensorflow.Session;
import org.tensorflow.Signature;
import org.tensorflow.proto.NodeDef;
import org.tensorflow.proto.SavedModel;

/** Exports models that load and predict where Flotilla is not on the class path. */
public final class SavedModels {
  private SavedModels() {}

  /**
   * Averages the workers' models, and has the lowest rank write the result as a SavedModel with the
   * tag {@code serve}. Every worker must call it.
   *
   * @return whether this worker wrote it
   */
  public static boolean export(
      LocalOptimizer optimizer, Session session, Path directory, Signature... signatures)
      throws IOException {
    checkArgument(signatures.length > 0, "A SavedModel needs at least one signature");
    optimizer.synchronize(session);
    Worker worker = optimizer.worker();
    if (worker.stopping().hasGoneAlone()) {
      return false;
    }
    boolean wrote = false;
    // An elastic job outlives its writer, so there the next rank must then take over.
    do {
      if (worker.ranksAtLastRound().get(0) == worker.rank()) {
        write(session, directory, signatures);
        wrote = true;
      }
    } while (worker.isElastic() && !optimizer.allGather(Boolean.toString(wrote)).contains("true"));
    return wrote;
  }

  /**
   * Rewrites a SavedModel that TensorFlow's own exporter wrote from a distributed graph. Such a
   * model holds Flotilla's exchange op, which other programs do not know; here each becomes an
   * identity.
   *
   * @return whether there was anything to repair
   */
  public static boolean repair(Path directory) throws IOException {
    Path file = directory.resolve("saved_model.pb");
    SavedModel.Builder model;
    try {
      model = SavedModel.parseFrom(Files.readAllBytes(file)).toBuilder();
    } catch (IOException e) {
      throw new IOException(directory + " is not a SavedModel: " + e, e);
    }
    List<NodeDef.Builder> exchanges =
        model.getMetaGraphsBuilderList().stream()
            .flatMap(graph -> graph.getGraphDefBuilder().getNodeBuilderList().stream())
            .filter(node -> node.getOp().equals(Exchange.OP_NAME))
            .toList();
    if (exchanges.isEmpty()) {
      return false;
    }
    exchanges.forEach(Exchange::makeIdentity);
    Path repaired =
        Files.write(directory.resolve("saved_model.pb.new"), model.build().toByteArray());
    Files.move(repaired, file, StandardCopyOption.ATOMIC_MOVE);
    return true;
  }

  private static void write(Session session, Path directory, Signature... signatures)
      throws IOException {
    SavedModelBundle.exporter(directory.toString())
        .withSession(session)
        .withSignatures(signatures)
        .export();
    repair(directory);
  }
}
