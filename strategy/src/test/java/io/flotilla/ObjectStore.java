package io.flotilla;

import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.OutputStream;
import java.lang.reflect.InvocationHandler;
import java.lang.reflect.Proxy;
import java.net.URI;
import java.nio.ByteBuffer;
import java.nio.channels.Channels;
import java.nio.channels.ReadableByteChannel;
import java.nio.channels.SeekableByteChannel;
import java.nio.file.AccessMode;
import java.nio.file.CopyOption;
import java.nio.file.DirectoryStream;
import java.nio.file.FileStore;
import java.nio.file.FileSystem;
import java.nio.file.LinkOption;
import java.nio.file.NoSuchFileException;
import java.nio.file.OpenOption;
import java.nio.file.Path;
import java.nio.file.PathMatcher;
import java.nio.file.WatchService;
import java.nio.file.attribute.BasicFileAttributes;
import java.nio.file.attribute.FileAttribute;
import java.nio.file.attribute.FileAttributeView;
import java.nio.file.attribute.FileTime;
import java.nio.file.attribute.UserPrincipalLookupService;
import java.nio.file.spi.FileSystemProvider;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentSkipListMap;
import java.util.function.Predicate;

/**
 * A file system in memory with the faults of all object stores together. It cannot rename or
 * append, a directory is only a name that ends in a slash, and a write can be left half done.
 */
final class ObjectStore extends FileSystemProvider {
  final Map<String, byte[]> objects = new ConcurrentSkipListMap<>();

  /** Picks the requests that fail, each given as GET, LIST, PUT or DELETE and a key. */
  volatile Predicate<String> failing = request -> false;

  private final Map<String, Long> writtenMs = new ConcurrentSkipListMap<>();
  private final FileSystem fileSystem = new Bucket();

  Path path(String key) {
    return proxy(
        Path.class,
        (self, method, arguments) ->
            switch (method.getName()) {
              case "getFileSystem" -> fileSystem;
              case "toString" -> key;
              case "toUri" -> URI.create("store://bucket" + key);
              case "isAbsolute" -> key.startsWith("/");
              case "toAbsolutePath", "normalize" -> self;
              case "getFileName" -> path(key.replaceFirst(".*/(?=.)", ""));
              case "getParent" -> path(key.replaceFirst("[^/]+/?$", ""));
              case "resolve" -> path(prefixOf(key) + (String) arguments[0]);
              default -> throw unsupported(method);
            });
  }

  @Override
  public SeekableByteChannel newByteChannel(
      Path path, Set<? extends OpenOption> options, FileAttribute<?>... attributes)
      throws IOException {
    request("GET", path);
    byte[] bytes = bytesOf(path);
    ByteArrayInputStream rest = new ByteArrayInputStream(bytes);
    ReadableByteChannel in = Channels.newChannel(rest);
    return proxy(
        SeekableByteChannel.class,
        (self, method, arguments) ->
            switch (method.getName()) {
              case "size" -> (long) bytes.length;
              case "position" -> (long) bytes.length - rest.available();
              case "read" -> in.read((ByteBuffer) arguments[0]);
              case "close" -> null;
              default -> throw unsupported(method);
            });
  }

  @Override
  public OutputStream newOutputStream(Path path, OpenOption... options) {
    return new ByteArrayOutputStream() {
      @Override
      public void close() throws IOException {
        writtenMs.put(path.toString(), System.currentTimeMillis());
        objects.put(path.toString(), Arrays.copyOf(buf, count / 2));
        request("PUT", path);
        objects.put(path.toString(), toByteArray());
      }
    };
  }

  @Override
  public DirectoryStream<Path> newDirectoryStream(
      Path directory, DirectoryStream.Filter<? super Path> filter) throws IOException {
    request("LIST", directory);
    String prefix = prefixOf(directory.toString());
    List<Path> entries =
        objects.keySet().stream()
            .filter(key -> key.startsWith(prefix))
            .map(key -> prefix + key.substring(prefix.length()).replaceFirst("/.*", "/"))
            .distinct()
            .map(this::path)
            .toList();
    @SuppressWarnings("unchecked")
    DirectoryStream<Path> stream =
        proxy(
            DirectoryStream.class,
            (self, method, arguments) ->
                method.getName().equals("close") ? null : method.invoke(entries, arguments));
    return stream;
  }

  @Override
  public void createDirectory(Path directory, FileAttribute<?>... attributes) {}

  @Override
  public void delete(Path path) throws IOException {
    request("DELETE", path);
    objects.remove(path.toString());
  }

  @Override
  public void checkAccess(Path path, AccessMode... modes) throws IOException {
    var unused = bytesOf(path);
  }

  @Override
  public <A extends BasicFileAttributes> A readAttributes(
      Path path, Class<A> type, LinkOption... options) throws IOException {
    boolean directory = path.toString().endsWith("/");
    if (!directory) {
      checkAccess(path);
    }
    return proxy(
        type,
        (self, method, arguments) ->
            switch (method.getName()) {
              case "isDirectory" -> directory;
              case "isRegularFile" -> !directory;
              case "lastModifiedTime" ->
                  FileTime.fromMillis(writtenMs.getOrDefault(path.toString(), 0L));
              default -> throw unsupported(method);
            });
  }

  @Override
  public Map<String, Object> readAttributes(Path path, String attributes, LinkOption... options) {
    throw unsupported(attributes);
  }

  @Override
  public String getScheme() {
    return "store";
  }

  @Override
  public FileSystem newFileSystem(URI uri, Map<String, ?> environment) {
    throw unsupported(uri);
  }

  @Override
  public FileSystem getFileSystem(URI uri) {
    return fileSystem;
  }

  @Override
  public Path getPath(URI uri) {
    return path(uri.getPath());
  }

  @Override
  public void copy(Path source, Path target, CopyOption... options) {
    throw unsupported("copy");
  }

  @Override
  public void move(Path source, Path target, CopyOption... options) {
    throw unsupported("move");
  }

  @Override
  public boolean isSameFile(Path path, Path other) {
    throw unsupported("isSameFile");
  }

  @Override
  public boolean isHidden(Path path) {
    return false;
  }

  @Override
  public FileStore getFileStore(Path path) {
    throw unsupported("getFileStore");
  }

  @Override
  public <V extends FileAttributeView> V getFileAttributeView(
      Path path, Class<V> type, LinkOption... options) {
    throw unsupported(type);
  }

  @Override
  public void setAttribute(Path path, String attribute, Object value, LinkOption... options) {
    throw unsupported(attribute);
  }

  private void request(String verb, Path path) throws IOException {
    if (failing.test(verb + " " + path)) {
      throw new IOException("the store is down at " + verb + " " + path);
    }
  }

  private byte[] bytesOf(Path path) throws NoSuchFileException {
    byte[] bytes = objects.get(path.toString());
    if (bytes == null) {
      throw new NoSuchFileException(path.toString());
    }
    return bytes;
  }

  private static String prefixOf(String directory) {
    return directory.endsWith("/") ? directory : directory + "/";
  }

  private static <T> T proxy(Class<T> type, InvocationHandler handler) {
    return type.cast(
        Proxy.newProxyInstance(ObjectStore.class.getClassLoader(), new Class<?>[] {type}, handler));
  }

  private static UnsupportedOperationException unsupported(Object what) {
    return new UnsupportedOperationException("An object store has no " + what);
  }

  private final class Bucket extends FileSystem {
    @Override
    public FileSystemProvider provider() {
      return ObjectStore.this;
    }

    @Override
    public void close() {}

    @Override
    public boolean isOpen() {
      return true;
    }

    @Override
    public boolean isReadOnly() {
      return false;
    }

    @Override
    public String getSeparator() {
      return "/";
    }

    @Override
    public Iterable<Path> getRootDirectories() {
      return List.of(path("/"));
    }

    @Override
    public Iterable<FileStore> getFileStores() {
      return List.of();
    }

    @Override
    public Set<String> supportedFileAttributeViews() {
      return Set.of("basic");
    }

    @Override
    public Path getPath(String first, String... more) {
      throw unsupported("getPath");
    }

    @Override
    public PathMatcher getPathMatcher(String pattern) {
      throw unsupported("getPathMatcher");
    }

    @Override
    public UserPrincipalLookupService getUserPrincipalLookupService() {
      throw unsupported("users");
    }

    @Override
    public WatchService newWatchService() {
      throw unsupported("watch service");
    }
  }
}
