package formats

import (
	"strings"
	"unicode"
)

// role is what a column holds, going by its title. Titles only settle what the
// values leave open, so a header in a language that is missing here still works.
type role uint8

const (
	unknownRole role = iota
	nameRole
	rankRole
	countRole
	typeRole
	otherRole // numbers that are no query counts
	totalRole // not a title: the label of a row that sums up the others
)

var roles = func() map[string]role {
	all := map[string]role{}
	for r, words := range map[role]string{
		nameRole: `domain domains domainname name names host hostname fqdn qname query site website url origin
			domäne domaene domaine nom dominio domínio nombre nome domein naam domena doména domän domene
			домен имя 域名 網域 网站 ドメイン ドメイン名 도메인`,
		rankRole: `rank globalrank ranking position pos place no nr # № nº rang platz classement rango posición posizione posição
			puesto positie pozycja pořadí sıra ранг место рейтинг 排名 序号 順位 순위`,
		countRole: `count counts queries requests hits lookups total frequency volume anzahl anfragen abfragen zugriffe requêtes requetes
			consultas peticiones solicitudes cantidad richieste conteggio aantal verzoeken zapytania liczba počet antal sorgu
			запросы запросов количество 次数 查询次数 查询数 请求数 访问量 件数 回数 クエリ数 횟수`,
		typeRole: `type qtype qtypename querytype recordtype typ tipo тип 类型`,
		otherRole: `tldrank refsubnets refips prevglobalrank prevtldrank prevrefsubnets prevrefips id ttl port year date time timestamp ts score clients share percent
			authority rating pagerank trust citation links backlinks linking referring age price`,
		totalRole: `sum subtotal totals other others summe gesamt somme totale totaal suma razem`,
	} {
		for word := range strings.FieldsSeq(words) {
			all[word] = r
		}
	}
	return all
}()

// roleOf looks a title up whole. If loose is set, any of its words will do.
func roleOf(title []byte, loose bool) role {
	title, _ = asUTF8(title)
	words := strings.FieldsFunc(strings.ToLower(string(title)), func(r rune) bool {
		return unicode.IsSpace(r) || strings.ContainsRune("_-.:()", r)
	})
	if r, ok := roles[strings.Join(words, "")]; ok || !loose {
		return r
	}
	// The highest role wins: "query count" is a count, and "query share" is not.
	found := unknownRole
	for _, word := range words {
		if r := roles[word]; r != totalRole {
			found = max(found, r)
		}
	}
	return found
}
