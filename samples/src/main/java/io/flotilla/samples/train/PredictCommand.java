package io.flotilla.samples.train;

import static com.google.common.base.Preconditions.checkArgument;

import io.flotilla.samples.data.Preprocessing;
import io.flotilla.samples.model.Serving;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.Callable;
import java.util.stream.Stream;
import org.tensorflow.Result;
import org.tensorflow.SavedModelBundle;
import org.tensorflow.SessionFunction;
import org.tensorflow.Signature;
import org.tensorflow.exceptions.TFInvalidArgumentException;
import org.tensorflow.exceptions.TensorFlowException;
import org.tensorflow.ndarray.NdArrays;
import org.tensorflow.types.TFloat32;
import org.tensorflow.types.TString;
import picocli.CommandLine.Command;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import picocli.CommandLine.Spec;

/** {@code flotilla predict}. */
@Command(
    name = "predict",
    description = "Prints each picture's class and confidence, by a model that train has left.")
public final class PredictCommand implements Callable<Integer> {
  @Spec private CommandSpec spec;

  @Option(
      names = "--model",
      required = true,
      paramLabel = "RUN",
      description = "The --out of train, or the model in it.")
  private Path model;

  @Parameters(arity = "1..*", paramLabel = "FILE", description = "JPEG, PNG, BMP or GIF files.")
  private List<Path> files;

  /** Names each file that cannot be read, goes on with the rest, and then ends as for bad input. */
  @Override
  public Integer call() throws IOException {
    int code = 0;
    try (SavedModelBundle bundle = SavedModelBundle.load(findModel().toString())) {
      checkArgument(
          bundle.signatures().stream()
              .anyMatch(signature ->
                  signature.key().equals(Signature.DEFAULT_KEY)
                      && signature.inputNames().equals(Set.of(Serving.FILES))),
          "%s is not a model that train has made from images",
          model);
      SessionFunction classify = bundle.function(Signature.DEFAULT_KEY);
      for (Path file : files) {
        try {
          spec.commandLine().getOut().println(file + "\t" + predict(classify, file));
        } catch (IOException e) {
          spec.commandLine().getErr().println("flotilla: " + e.getMessage());
          code = 2;
        }
      }
    }
    return code;
  }

  private Path findModel() {
    checkArgument(Files.isDirectory(model), "--model %s is not a directory", model);
    return Stream.of(new RunDirectory(model).model(), model)
        .filter(directory -> Files.exists(directory.resolve("saved_model.pb")))
        .findFirst()
        .orElseThrow(() ->
            new IllegalArgumentException(
                model
                    + " has no model. train leaves one in its --out when it comes to the end,"
                    + " also after --resume"));
  }

  private static String predict(SessionFunction classify, Path file) throws IOException {
    if (!Files.isReadable(file) || Files.isDirectory(file)) {
      throw new IOException(file + " is not a file that can be read");
    }
    byte[][] contents = {Files.readAllBytes(file)};
    try (TString input = TString.tensorOfBytes(NdArrays.vectorOfObjects(contents));
        Result result = classify.call(Map.of(Serving.FILES, input))) {
      return String.format(
          Locale.ROOT,
          "%s\t%.4f",
          ((TString) result.get(Serving.CLASS).orElseThrow()).getObject(0),
          ((TFloat32) result.get(Serving.CONFIDENCE).orElseThrow()).getFloat(0));
    } catch (TensorFlowException | TFInvalidArgumentException e) {
      throw new IOException(Preprocessing.whyUnreadable(file.toString(), e), e);
    }
  }
}
