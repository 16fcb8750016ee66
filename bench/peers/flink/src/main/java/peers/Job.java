package peers;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.table.api.TableEnvironment;

/** Runs a Flink SQL script on a cluster inside this JVM, until standard input is closed. */
public final class Job {
  private static final Pattern SET = Pattern.compile("SET '(.+)' = '(.*)'");

  private Job() {}

  /** Takes the script's path. Its SET statements configure both the cluster and the job. */
  public static void main(String[] args) throws IOException {
    Configuration settings = new Configuration();
    List<String> statements = new ArrayList<>();
    String script = Files.readString(Path.of(args[0])).replaceAll("(?m)^\\s*--.*$", "");
    for (String statement : script.strip().split(";\\s*")) {
      Matcher set = SET.matcher(statement);
      if (set.matches()) {
        settings.setString(set.group(1), set.group(2));
      } else {
        statements.add(statement);
      }
    }
    Thread job = new Thread(() -> run(settings, statements));
    job.start();
    System.in.readAllBytes();
    Runtime.getRuntime().halt(0);
  }

  private static void run(Configuration settings, List<String> statements) {
    try {
      TableEnvironment tables = TableEnvironment.create(settings);
      for (String statement : statements) {
        tables.executeSql(statement).await();
      }
    } catch (Throwable e) {
      e.printStackTrace();
    }
    Runtime.getRuntime().halt(1); // the job has no end, so it has failed
  }
}
