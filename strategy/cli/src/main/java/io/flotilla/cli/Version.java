package io.flotilla.cli;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.io.Resources;
import java.io.IOException;
import picocli.CommandLine.IVersionProvider;

/** Answers {@code --version} from a resource into which the build writes the pom's version. */
final class Version implements IVersionProvider {
  @Override
  public String[] getVersion() throws IOException {
    String version = Resources.toString(Resources.getResource(Version.class, "version.txt"), UTF_8);
    return new String[] {"Flotilla " + version.strip()};
  }
}
