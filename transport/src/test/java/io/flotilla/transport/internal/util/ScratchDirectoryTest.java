package io.flotilla.transport.internal.util;

import static org.assertj.core.api.Assertions.assertThat;

import io.flotilla.transport.testing.internal.Child;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class ScratchDirectoryTest {
  static final class Owner {
    public static void main(String[] arguments) throws Exception {
      System.out.println(ScratchDirectory.create(Path.of(arguments[0])).path() + " is made");
      Thread.sleep(120_000);
    }

    private Owner() {}
  }

  @Test
  void isPrivateAndIsSweptOnlyOnceItsOwnerIsDead(@TempDir Path root) throws Exception {
    Path made;
    try (Child owner = new Child(Child.java(Owner.class, root.toString()), Map.of())) {
      owner.awaitOutput(" is made");
      made = Path.of(owner.output().replaceFirst("(?s)(?:.*\\n)?(.*) is made.*", "$1"));
      ScratchDirectory.sweep(root);
      assertThat(PosixFilePermissions.toString(Files.getPosixFilePermissions(made)))
          .isEqualTo("rwx------");
    }
    try (ScratchDirectory next = ScratchDirectory.create(root)) {
      assertThat(made).doesNotExist();
      ScratchDirectory.sweep(root);
      assertThat(next.path()).exists();
    }
    assertThat(root).isEmptyDirectory();
  }
}
