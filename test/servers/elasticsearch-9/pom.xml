<?xml version="1.0" encoding="UTF-8"?>
<!-- Never built: Maven only resolves this list of jars. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>outturn.test</groupId>
  <artifactId>elasticsearch-9</artifactId>
  <version>0</version>
  <packaging>pom</packaging>

  <properties>
    <elasticsearch.version>9.5.3</elasticsearch.version>
  </properties>

  <dependencies>
    <dependency>
      <groupId>org.elasticsearch</groupId>
      <artifactId>elasticsearch</artifactId>
      <version>${elasticsearch.version}</version>
    </dependency>
    <dependency>
      <groupId>org.elasticsearch.plugin</groupId>
      <artifactId>transport-netty4</artifactId>
      <version>${elasticsearch.version}</version>
    </dependency>
  </dependencies>
</project>
