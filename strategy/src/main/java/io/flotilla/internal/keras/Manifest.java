package io.flotilla.internal.keras;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.base.Enums;
import com.google.gson.Gson;
import com.google.gson.JsonParseException;
import io.flotilla.Role;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/** The file in which {@code flotilla_keras} says what each variable of an export is for. */
public final class Manifest {
  private static final String FILE = "assets.extra/flotilla.json";
  private static final int FORMAT = 1;

  private record Version(int format) {}

  private record Contents(@Nullable List<@Nullable Entry> variables) {}

  /** A variable that no signature uses has no op, and one that Keras does not list has no role. */
  private record Entry(@Nullable String op, @Nullable String role) {}

  private Manifest() {}

  /** Returns the roles that an export states, by the name of each variable's op. */
  public static Map<String, Role> rolesIn(Path directory) throws IOException {
    if (!Files.isDirectory(directory)) {
      throw new NoSuchFileException(directory.toString(), null, "there is no such directory");
    }
    Path file = directory.resolve(FILE);
    checkArgument(
        Files.isRegularFile(file),
        "%s has no %s, so it is not from flotilla_keras.export. Export the model with that, or"
            + " train it with LocalStep or an optimizer",
        directory,
        FILE);
    String text = Files.readString(file);
    int format = parse(file, text, Version.class).format();
    checkArgument(
        format == FORMAT, "%s has format %s, and this Flotilla reads %s", file, format, FORMAT);
    List<@Nullable Entry> variables = parse(file, text, Contents.class).variables();
    if (variables == null) {
      throw new IllegalArgumentException(file + " is damaged: it lists no variables");
    }
    Map<String, Role> roles = new LinkedHashMap<>();
    for (Entry entry : variables) {
      if (entry != null && entry.op != null && entry.role != null) {
        Role role = Enums.getIfPresent(Role.class, entry.role).orNull();
        if (role == null) {
          throw new IllegalArgumentException(file + " is damaged: there is no role " + entry.role);
        }
        roles.put(entry.op, role);
      }
    }
    return roles;
  }

  private static <T> T parse(Path file, String text, Class<T> type) {
    try {
      T parsed = new Gson().fromJson(text, type);
      checkArgument(parsed != null, "%s is damaged: it is empty", file);
      return parsed;
    } catch (JsonParseException e) {
      throw new IllegalArgumentException(file + " is damaged: " + e.getMessage(), e);
    }
  }
}
