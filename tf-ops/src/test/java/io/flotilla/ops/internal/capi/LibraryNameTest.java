package io.flotilla.ops.internal.capi;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.sun.jna.NativeLibrary;
import com.sun.jna.Platform;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.condition.EnabledOnOs;
import org.junit.jupiter.api.condition.OS;

class LibraryNameTest {
  @Test
  void theLibraryIsPickedByItsWholeName() {
    assertThat(
            LibraryName.among(
                List.of("C:\\cache\\jnitensorflow.dll", "C:\\cache\\tensorflow.dll"),
                Platform.WINDOWS))
        .isEqualTo("C:\\cache\\tensorflow.dll");
    assertThat(LibraryName.among(List.of("/cache/libjnitensorflow.so"), Platform.LINUX))
        .isEqualTo("libtensorflow_framework.so.2");
  }

  @Test
  @EnabledOnOs(OS.LINUX)
  void openingItDoesNotShowItsSymbolsToOtherLibraries() {
    assertThat(CApi.LIBRARY.getFunction("EVP_sha256")).isNotNull();
    assertThatThrownBy(() -> NativeLibrary.getProcess().getFunction("TF_NewStatus"))
        .isInstanceOf(UnsatisfiedLinkError.class);
  }
}
