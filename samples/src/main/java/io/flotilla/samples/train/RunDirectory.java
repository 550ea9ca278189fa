package io.flotilla.samples.train;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.gson.JsonParseException;
import io.flotilla.internal.checkpoint.Checkpoint;
import io.flotilla.samples.launch.Self;
import io.flotilla.transport.internal.group.Loggers;
import java.io.IOException;
import java.nio.charset.CharacterCodingException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.text.Normalizer;
import java.util.Arrays;
import java.util.List;
import java.util.stream.Stream;
import org.slf4j.Logger;

/** What {@code train} keeps in its {@code --out}, besides the workers' logs. */
record RunDirectory(Path root) {
  private static final Logger log = Loggers.of(RunDirectory.class);

  Path checkpoints() {
    return root.resolve("checkpoints");
  }

  Path model() {
    return root.resolve("model");
  }

  boolean hasCheckpoints() throws IOException {
    return !Checkpoint.list(checkpoints()).isEmpty();
  }

  /** Refuses classes whose numbers are not those that the checkpoints were trained with. */
  void checkClasses(List<String> classes) throws IOException {
    if (!hasCheckpoints() || !Files.exists(classesFile())) {
      return;
    }
    List<String> before = readClasses();
    int at = Arrays.mismatch(before.toArray(), classes.toArray());
    checkArgument(
        at < 0,
        "The classes have changed since %s was trained: number %s was %s, and is now %s. Put the"
            + " data back as it was, or start a new run with another --out",
        root,
        at,
        describe(before, at),
        describe(classes, at));
  }

  /** Notes the classes for a later resume. Several workers may do so at once. */
  void writeClasses(List<String> classes, int rank) throws IOException {
    checkClasses(classes);
    if (classes.isEmpty()) {
      Files.deleteIfExists(classesFile());
      return;
    }
    if (rank == 0 && hasCheckpoints() && !Files.exists(classesFile())) {
      log.warn("{} has no list of its classes, so they are taken to be as they were", root);
    }
    Files.createDirectories(root);
    Path draft = write(root.resolve("classes." + rank + ".new"), classes);
    Files.move(draft, classesFile(), StandardCopyOption.ATOMIC_MOVE);
  }

  void writeSummary(Summary summary) throws IOException {
    write(root.resolve("summary.json"), summary);
  }

  private Path classesFile() {
    return root.resolve("classes.json");
  }

  private List<String> readClasses() throws IOException {
    String damaged = classesFile() + " is not the JSON list of names, in UTF-8, that train wrote";
    try {
      String[] names = Self.json().fromJson(Files.readString(classesFile()), String[].class);
      if (names == null || Arrays.asList(names).contains(null)) {
        throw new IOException(damaged);
      }
      return Stream.of(names).map(name -> Normalizer.normalize(name, Normalizer.Form.NFC)).toList();
    } catch (JsonParseException | CharacterCodingException e) {
      throw new IOException(damaged, e);
    }
  }

  private static String describe(List<String> classes, int number) {
    return number >= 0 && number < classes.size()
        ? Self.json().toJson(classes.get(number))
        : "not used";
  }

  private static Path write(Path file, Object value) throws IOException {
    return Files.writeString(
        file, Self.json().newBuilder().setPrettyPrinting().create().toJson(value) + "\n");
  }
}
