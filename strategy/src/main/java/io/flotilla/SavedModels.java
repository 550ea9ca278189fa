package io.flotilla;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.base.Ascii;
import io.flotilla.internal.export.SavedModelFiles;
import io.flotilla.internal.export.Signatures;
import io.flotilla.internal.storage.Locations;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Collection;
import org.tensorflow.Session;
import org.tensorflow.Signature;
import org.tensorflow.proto.SaverDef;

/**
 * Exports models that load and predict without Flotilla, in Java or in Python.
 *
 * <pre>{@code
 * // A model that was built in Java, or that has gained variables there:
 * SavedModels.export(optimizer, session, Path.of("model"), signature);
 * // A model that was loaded from "base", and should keep all its signatures:
 * SavedModels.copyWithWeights(optimizer, session, Path.of("base"), Path.of("tuned"));
 * }</pre>
 *
 * <p>TensorFlow's own exporter will not do, because a distributed graph holds the op {@code
 * FlotillaExchange}, which other programs do not know. {@link #repair} mends such an export. A
 * {@code GraphDef} that holds the op can be imported once the program has a {@link Worker}.
 *
 * <p>As with {@link Checkpoints}, a directory may be on any {@code java.nio.file} file system, and
 * a URI that was given as a local path is refused with an {@link IllegalArgumentException}.
 *
 * <h2>Threading</h2>
 *
 * <p>Every worker must call {@code export} or {@code copyWithWeights}, between steps. Both
 * synchronize all the graph's training ops. The lowest rank then writes and the others wait, so the
 * files exist when the call returns on any worker. A {@link Worker.Builder#lateLimit late limit}
 * must leave time for that. A worker that a signal has taken out of an elastic job returns false at
 * once.
 *
 * <h2>Failures</h2>
 *
 * <p>If the model cannot be written, the writer throws the cause, and the others an {@link
 * IOException} that names it. In an elastic job only the writer throws, and once that has ended it,
 * the next rank writes instead.
 */
public final class SavedModels {
  private static final String WRITTEN = "written";
  private static final String WAITING = "";

  /** The reason travels on the control connections, which are for short texts. */
  private static final int LONGEST_REASON = 500;

  private SavedModels() {}

  // The overloads for LocalOptimizer and LocalStep are those that compiled programs link to.

  /**
   * Averages the workers' models, and has the lowest rank write the result as a SavedModel with the
   * tag {@code serve}. Every worker must call it.
   *
   * <p>The export has the lookup tables and asset files that the signatures use. Unless a signature
   * needs them, it lacks the optimizers' slots, and the ops that depend on those.
   *
   * @return whether this worker wrote it
   */
  public static boolean export(
      Trainable trainable, Session session, Path directory, Signature... signatures)
      throws IOException {
    Locations.checked(directory);
    Training training = Training.of(trainable);
    Signatures checked = new Signatures(training.graph, signatures);
    return writeOnce(training, session, () -> SavedModelFiles.export(session, directory, checked));
  }

  /**
   * Averages the models that an optimizer has trained, and writes the result as a SavedModel with
   * these signatures.
   *
   * @return whether this worker wrote it
   * @see #export(Trainable, Session, Path, Signature...)
   */
  public static boolean export(
      LocalOptimizer optimizer, Session session, Path directory, Signature... signatures)
      throws IOException {
    return export((Trainable) optimizer, session, directory, signatures);
  }

  /**
   * Averages the models that their own step has trained, and writes the result as a SavedModel with
   * these signatures.
   *
   * @return whether this worker wrote it
   * @see #export(Trainable, Session, Path, Signature...)
   */
  public static boolean export(
      LocalStep step, Session session, Path directory, Signature... signatures) throws IOException {
    return export((Trainable) step, session, directory, signatures);
  }

  /**
   * Averages the workers' models, and has the lowest rank write a copy of the SavedModel that the
   * session was loaded from, with the trained weights. All else stays as it was, so Python and
   * TensorFlow Serving take the copy as they took the original. Every worker must call it.
   *
   * @return whether this worker wrote it
   * @throws IllegalArgumentException if variables have been trained that the original lacks
   */
  public static boolean copyWithWeights(
      Trainable trainable, Session session, Path original, Path copy) throws IOException {
    checkArgument(
        !Locations.isSame(Locations.checked(original), Locations.checked(copy)),
        "The copy would overwrite the original, %s",
        original);
    Training training = Training.of(trainable);
    SaverDef saver = SavedModelFiles.saverOf(training.graph, original, training.weights());
    return writeOnce(
        training, session, () -> SavedModelFiles.copyWithWeights(session, saver, original, copy));
  }

  /**
   * Averages the models that an optimizer has fine-tuned, and writes a copy of the original with
   * those weights.
   *
   * @return whether this worker wrote it
   * @see #copyWithWeights(Trainable, Session, Path, Path)
   */
  public static boolean copyWithWeights(
      LocalOptimizer optimizer, Session session, Path original, Path copy) throws IOException {
    return copyWithWeights((Trainable) optimizer, session, original, copy);
  }

  /**
   * Averages the models that their own step has trained, and writes a copy of the original with
   * those weights.
   *
   * @return whether this worker wrote it
   * @see #copyWithWeights(Trainable, Session, Path, Path)
   */
  public static boolean copyWithWeights(LocalStep step, Session session, Path original, Path copy)
      throws IOException {
    return copyWithWeights((Trainable) step, session, original, copy);
  }

  /**
   * Rewrites a SavedModel that TensorFlow's own exporter wrote from a distributed graph. Such a
   * model holds Flotilla's exchange op, which other programs do not know; here each becomes an
   * identity.
   *
   * @return whether there was anything to repair
   */
  public static boolean repair(Path directory) throws IOException {
    return SavedModelFiles.repair(Locations.checked(directory));
  }

  private interface Writing {
    void run() throws IOException;
  }

  private static boolean writeOnce(Training training, Session session, Writing writing)
      throws IOException {
    training.checkSession(session);
    Worker worker = training.worker;
    // The graph's other optimizers train variables that are written too.
    worker.synchronize(session);
    if (worker.stopping().hasGoneAlone()) {
      return false;
    }
    boolean wrote = false;
    Collection<String> outcomes;
    // If the writer is gone before it has said how it fared, the next rank takes over.
    do {
      if (worker.ranksAtLastRound().get(0) == worker.rank()) {
        writeOrTellWhyNot(training, writing);
        wrote = true;
      }
      outcomes = training.allGather(wrote ? WRITTEN : WAITING);
    } while (outcomes.stream().allMatch(WAITING::equals));
    if (!outcomes.contains(WRITTEN)) {
      throw new IOException(String.join("", outcomes));
    }
    return wrote;
  }

  /** An elastic job outlives its writer, so there a failure is left to end that worker alone. */
  private static void writeOrTellWhyNot(Training training, Writing writing) throws IOException {
    try {
      writing.run();
    } catch (IOException | RuntimeException e) {
      if (!training.worker.isElastic()) {
        String reason =
            "Rank %d could not write the model: %s".formatted(training.worker.rank(), e);
        try {
          var unused = training.allGather(Ascii.truncate(reason, LONGEST_REASON, "..."));
        } catch (RuntimeException ofGroup) {
          e.addSuppressed(ofGroup);
        }
      }
      throw e;
    }
  }
}
