package io.flotilla.internal.lifecycle;

import java.lang.reflect.Field;
import org.tensorflow.Session;

/** What a session has no method for. */
final class Sessions {
  private Sessions() {}

  /**
   * Returns whether a session is known to have been closed. It does not try to run the session,
   * because it may be asked from within a run. Where reflection is denied, all count as open.
   */
  static boolean isClosed(Session session) {
    try {
      Field handle = Session.class.getDeclaredField("nativeHandle");
      return handle.trySetAccessible() && handle.get(session) == null;
    } catch (ReflectiveOperationException e) {
      return false;
    }
  }
}
